//! When a recurring job may start.

use std::time::Duration;

use tokio::time::Instant;

/// For one kind of job, of which at most one runs. It is due at once.
pub struct JobTimer(Option<Instant>);

impl Default for JobTimer {
    fn default() -> Self {
        Self(Some(Instant::now()))
    }
}

impl JobTimer {
    /// Gives true if the job is due. It is not due again before [`Self::again_in`].
    pub fn take(&mut self) -> bool {
        self.0.take_if(|due| *due <= Instant::now()).is_some()
    }

    pub fn again_in(&mut self, wait: Duration) {
        self.0 = Some(Instant::now() + wait);
    }
}
