//! Decides which tracker may send the next REST request.

use std::time::Duration;

use rustc_hash::FxHashSet;

use super::queue::IndexQueue;
use super::tracker::Need;

/// The interval at which trackers that wait for a retry are checked.
const RETRY_GRAIN: Duration = Duration::from_millis(250);
/// The maximum number of history requests in flight. It is low so that a request for a recent gap
/// never waits long for the rate limit.
const HISTORY_REQUESTS: usize = 8;

/// The ids of the trackers that need REST, with one queue for each [`Need`].
#[derive(Debug, Default)]
pub struct FetchQueue {
    missing: IndexQueue,
    checks: IndexQueue,
    history: IndexQueue,
    /// The trackers that may need a request once more time has passed.
    waiting: IndexQueue,
    /// The trackers that have a check in flight.
    checking: FxHashSet<usize>,
    /// The trackers that have a history request in flight.
    fetching_history: FxHashSet<usize>,
    /// The uptime at which the `waiting` trackers are checked next.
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

    /// Returns whether a tracker may start a request of this kind. Checks may fill one REST request
    /// at a time and history a few, which leaves most of the rate limit for recent gaps.
    pub fn has_room(&self, need: Need, symbols_per_request: usize) -> bool {
        let per_request = symbols_per_request.max(1);
        match need {
            Need::Missing => true,
            Need::Check => self.checking.len() < per_request,
            Need::History => self.fetching_history.len() < HISTORY_REQUESTS * per_request,
        }
    }

    /// Returns the next tracker to ask for its request. Missing minutes come first, then checks,
    /// then history.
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

    /// Drains the waiting trackers if it is time to check them again, and yields nothing otherwise.
    pub fn take_waiting(&mut self, uptime: Duration) -> impl Iterator<Item = usize> {
        let is_due = uptime >= self.next_retry;
        if is_due {
            self.next_retry = uptime + RETRY_GRAIN;
        }
        std::iter::from_fn(move || is_due.then(|| self.waiting.pop())?)
    }
}
