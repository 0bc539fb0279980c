//! Holds work back while the feeds store again what a database failover may have lost.

use std::time::{Duration, Instant};

use super::{FeedHealth, Status};

/// The feeds notice an outage of the database within this time.
const NOTICE_TIME: Duration = Duration::from_secs(3);
/// The feeds are waited for no longer than this.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

pub struct RestoreWait {
    /// The store's count of lost connections at the last look, and when that had last risen.
    losses: u64,
    lost_at: Option<Instant>,
    longest: Duration,
}

impl RestoreWait {
    pub const fn new(losses: u64) -> Self {
        Self { losses, lost_at: None, longest: LONGEST_WAIT }
    }

    /// Gives up on the feeds after this time, if that is the shorter one.
    #[must_use]
    pub fn at_most(self, longest: Duration) -> Self {
        Self { longest: self.longest.min(longest), ..self }
    }

    /// The database has just failed, and the store has lost so many connections by now.
    pub fn note_failure(&mut self, losses: u64) {
        self.losses = losses;
        self.lost_at = Some(Instant::now());
    }

    /// Whether one of the chosen feeds may yet store lost writes again. `losses` is the store's present count.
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
