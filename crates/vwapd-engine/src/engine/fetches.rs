//! Which tracker's request to REST comes next.

use std::time::Duration;

use rustc_hash::FxHashSet;

use super::queue::IndexQueue;
use super::tracker::Need;

/// How often trackers that wait for a retry are looked at.
const RETRY_GRAIN: Duration = Duration::from_millis(250);
/// So few requests for history are under way that a gap in the present never waits long for the rate limit.
const HISTORY_REQUESTS: usize = 8;

#[derive(Debug, Default)]
pub struct FetchQueue {
    missing: IndexQueue,
    checks: IndexQueue,
    history: IndexQueue,
    waiting: IndexQueue,
    /// The trackers whose checks and requests for history are under way.
    checking: FxHashSet<usize>,
    fetching_history: FxHashSet<usize>,
    next_retry: Duration,
}

impl FetchQueue {
    pub fn push(&mut self, id: usize, need: Need) {
        match need {
            Need::Missing => self.missing.push(id),
            Need::Check => self.checks.push(id),
            Need::History => self.history.push(id),
        }
    }

    pub fn push_waiting(&mut self, id: usize) {
        self.waiting.push(id);
    }

    /// Whether a request of this kind may start now. Checks fill one request at a time, and history a
    /// few, which leaves the rate limit to the gaps in the present.
    pub fn has_room(&self, need: Need, symbols_per_request: usize) -> bool {
        let per_request = symbols_per_request.max(1);
        match need {
            Need::Missing => true,
            Need::Check => self.checking.len() < per_request,
            Need::History => self.fetching_history.len() < HISTORY_REQUESTS * per_request,
        }
    }

    /// The next tracker to ask.
    pub fn pop(&mut self, symbols_per_request: usize) -> Option<usize> {
        let may_check = self.has_room(Need::Check, symbols_per_request);
        let may_fetch_history = self.has_room(Need::History, symbols_per_request);
        self.missing
            .pop()
            .or_else(|| may_check.then(|| self.checks.pop())?)
            .or_else(|| may_fetch_history.then(|| self.history.pop())?)
    }

    pub fn started(&mut self, id: usize, need: Need) {
        self.checking.extend((need == Need::Check).then_some(id));
        self.fetching_history.extend((need == Need::History).then_some(id));
    }

    pub fn finished(&mut self, id: usize) {
        self.checking.remove(&id);
        self.fetching_history.remove(&id);
    }

    /// The waiting trackers, if it is time to look at them again.
    pub fn take_waiting(&mut self, uptime: Duration) -> impl Iterator<Item = usize> {
        let is_due = uptime >= self.next_retry;
        if is_due {
            self.next_retry = uptime + RETRY_GRAIN;
        }
        std::iter::from_fn(move || is_due.then(|| self.waiting.pop())?)
    }
}
