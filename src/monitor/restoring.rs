//! This file holds work back while the feeds write again what a database failover may have lost.

use std::time::{Duration, Instant};

use super::{FeedHealth, Status};

/// The time within which the feeds notice an outage of the database. Work always waits this long,
/// because a feed may not have reported yet that it is restoring.
const NOTICE_TIME: Duration = Duration::from_secs(3);
/// The longest time that work waits for the feeds after a lost connection.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// Tells a task whether to wait for the feeds after the store has lost a connection.
///
/// The next connection may reach a replica that lacks the last writes. A task that reads what the
/// feeds wrote therefore waits while they are [restoring](FeedHealth::is_restoring).
pub struct RestoreWait {
    /// The store's count of lost connections when it was last checked.
    losses: u64,
    /// The time at which the latest lost connection or failure was noticed.
    lost_at: Option<Instant>,
    /// The time after `lost_at` at which the task stops waiting for feeds that are restoring.
    longest: Duration,
}

impl RestoreWait {
    /// Creates a value that does not wait yet. `losses` is the store's current count of lost
    /// connections.
    pub const fn new(losses: u64) -> Self {
        Self { losses, lost_at: None, longest: LONGEST_WAIT }
    }

    /// Lowers the time limit of the wait to `longest`, unless the limit is already lower. The wait
    /// still lasts at least `NOTICE_TIME`.
    #[must_use]
    pub fn at_most(self, longest: Duration) -> Self {
        Self { longest: self.longest.min(longest), ..self }
    }

    /// Starts the wait anew because the database has just failed. `losses` is the store's current
    /// count of lost connections.
    pub fn note_failure(&mut self, losses: u64) {
        self.losses = losses;
        self.lost_at = Some(Instant::now());
    }

    /// Returns whether the caller must wait, because a feed that `is_chosen` selects may still
    /// write lost data again. `losses` is the store's current count of lost connections. If that
    /// count has changed since the last call, the wait starts anew.
    pub fn must_wait(
        &mut self,
        losses: u64,
        status: &Status,
        is_chosen: fn(&FeedHealth) -> bool,
    ) -> bool {
        if losses != self.losses {
            self.note_failure(losses);
        }
        let Some(waited) = self.lost_at.map(|at| at.elapsed()) else { return false };
        let is_restoring = || {
            status.feeds().iter().any(|feed| {
                let health = feed.health();
                health.is_restoring && is_chosen(&health)
            })
        };
        waited < NOTICE_TIME || waited < self.longest && is_restoring()
    }
}
