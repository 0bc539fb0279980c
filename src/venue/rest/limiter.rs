//! One budget of requests for each venue.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use crate::tasks::lock;
use crate::venue::RestError;

/// Binance's longest ban. A longer `Retry-After` is a mistake.
const LONGEST_PAUSE: Duration = Duration::from_secs(3 * 24 * 3600);
/// A pause that starts within this time after the last pause's end counts as a repeat.
const REPEAT_WITHIN: Duration = Duration::from_mins(3);

/// A sliding window, because a token bucket lets twice the budget into one of the venue's fixed windows.
pub struct Limiter {
    state: Mutex<LimiterState>,
    /// Serves waiting requests in order.
    queue: tokio::sync::Mutex<()>,
}

struct LimiterState {
    budget: u32,
    period: Duration,
    spent: VecDeque<(Instant, u32)>,
    total: u64,
    paused_until: Instant,
    /// The error that has caused the last pause.
    pause_cause: Option<RestError>,
}

impl Limiter {
    /// The limiter of this host, shared by all feeds and kept across reloads, as the venue counts by address.
    pub fn shared(base_url: &str, budget: u32, period: Duration) -> Arc<Self> {
        static ALL: Mutex<BTreeMap<String, Arc<Limiter>>> = Mutex::new(BTreeMap::new());
        let mut all = lock(&ALL);
        let limiter =
            all.entry(base_url.to_owned()).or_insert_with(|| Arc::new(Self::new(budget, period)));
        let mut state = lock(&limiter.state);
        state.budget = budget;
        state.period = period;
        limiter.clone()
    }

    fn new(budget: u32, period: Duration) -> Self {
        let state = LimiterState {
            budget,
            period,
            spent: VecDeque::new(),
            total: 0,
            paused_until: Instant::now(),
            pause_cause: None,
        };
        Self { state: Mutex::new(state), queue: tokio::sync::Mutex::new(()) }
    }

    pub async fn acquire(&self, weight: u32) {
        let _turn = self.queue.lock().await;
        while let Err(later) = self.try_spend(weight) {
            sleep_until(later).await;
        }
    }

    /// Holds back every request for this long. Returns whether the pause follows closely on another.
    pub fn pause(&self, wait: Duration, cause: RestError) -> bool {
        let mut state = lock(&self.state);
        let now = Instant::now();
        let had_pause = state.pause_cause.replace(cause).is_some();
        let is_repeat = had_pause && now < state.paused_until + REPEAT_WITHIN;
        state.paused_until = state.paused_until.max(now + wait.min(LONGEST_PAUSE));
        is_repeat
    }

    /// Returns the cause of the present pause, and the time that is left.
    pub fn present_pause(&self) -> Option<(RestError, Duration)> {
        let state = lock(&self.state);
        let left = state.paused_until.checked_duration_since(Instant::now())?;
        Some((state.pause_cause.clone()?, left))
    }

    fn try_spend(&self, weight: u32) -> Result<(), Instant> {
        let mut state = lock(&self.state);
        let now = Instant::now();
        if now < state.paused_until {
            return Err(state.paused_until);
        }
        while let Some(&(at, spent)) = state.spent.front() {
            if now >= at + state.period {
                state.total -= u64::from(spent);
                state.spent.pop_front();
            } else if state.total + u64::from(weight) > u64::from(state.budget) {
                return Err(at + state.period);
            } else {
                break;
            }
        }
        state.total += u64::from(weight);
        state.spent.push_back((now, weight));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn no_period_holds_more_than_the_budget_and_a_pause_holds_everything() {
        let limiter = Limiter::new(10, Duration::from_secs(60));
        let start = Instant::now();
        let mut seconds = vec![];
        for weight in [4, 4, 4, 4, 20, 1] {
            limiter.acquire(weight).await;
            seconds.push(start.elapsed().as_secs());
        }
        assert_eq!(seconds, [0, 0, 60, 60, 120, 180]);

        limiter.pause(Duration::from_secs(7), RestError::RateLimited { wait: None });
        limiter.acquire(1).await;
        assert_eq!(start.elapsed().as_secs(), 187);
    }
}
