//! Which tracker's request to REST comes next.

use std::time::Duration;

use rustc_hash::FxHashSet;

use super::queue::Queue;
use super::tracker::Need;

/// How often trackers that wait for a retry are looked at.
const RETRY_GRAIN: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub struct FetchQueue {
    missing: Queue,
    checks: Queue,
    waiting: Queue,
    /// The trackers whose checks are under way.
    checking: FxHashSet<usize>,
    next_retry: Duration,
}

impl FetchQueue {
    pub fn push(&mut self, id: usize, need: Need) {
        match need {
            Need::Missing => self.missing.push(id),
            Need::Check => self.checks.push(id),
        }
    }

    pub fn push_waiting(&mut self, id: usize) {
        self.waiting.push(id);
    }

    /// The next tracker to ask, and whether its request may be a check.
    /// Checks fill one request at a time, which leaves the rate limit to real gaps.
    pub fn pop(&mut self, symbols_per_request: usize) -> Option<(usize, bool)> {
        let may_check = self.checking.len() < symbols_per_request.max(1);
        let id = self.missing.pop().or_else(|| may_check.then(|| self.checks.pop())?)?;
        Some((id, may_check))
    }

    pub fn started(&mut self, id: usize, need: Need) {
        self.checking.extend((need == Need::Check).then_some(id));
    }

    pub fn finished(&mut self, id: usize) {
        self.checking.remove(&id);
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
