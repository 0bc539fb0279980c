//! This file holds the timer that decides when a recurring job may start.

use std::time::Duration;

use tokio::time::Instant;

/// A timer for one kind of job, which lets at most one job of that kind run at a time. A new timer
/// is due at once.
pub struct JobTimer(Option<Instant>);

impl Default for JobTimer {
    fn default() -> Self {
        Self(Some(Instant::now()))
    }
}

impl JobTimer {
    /// Returns true if the job is due, and then disarms the timer until [`Self::again_in`] is
    /// called.
    pub fn take(&mut self) -> bool {
        self.0.take_if(|due| *due <= Instant::now()).is_some()
    }

    /// Makes the job due after `wait`.
    pub fn again_in(&mut self, wait: Duration) {
        self.0 = Some(Instant::now() + wait);
    }
}
