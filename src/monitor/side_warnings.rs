//! This file reports the writes that a side table has refused.

use std::time::{Duration, Instant};

use super::FeedStatus;

/// Counts the writes that a side table has refused, and logs them without flooding the log.
///
/// A *side table* is any table that a write changes besides those of the rows and bars, such as the
/// table of checkpoints. The rows and bars are committed even if a side table refuses.
#[derive(Default)]
pub struct SideWarnings {
    /// Each recently logged warning, with the time at which it was logged.
    logged: Vec<(String, Instant)>,
}

impl SideWarnings {
    /// The shortest time between two log lines with the same warning.
    const LOG_INTERVAL: Duration = Duration::from_mins(10);

    /// Counts each warning of a write as a refused write, and logs the warnings that have not been
    /// logged recently.
    pub fn note(&mut self, status: &FeedStatus, warnings: &[String]) {
        status.counters.writes_refused.inc_by(warnings.len() as u64);
        self.logged.retain(|(_, at)| at.elapsed() < Self::LOG_INTERVAL);
        for warning in warnings {
            if self.logged.iter().all(|(logged, _)| logged != warning) {
                tracing::error!("{warning}; the rows and bars are written");
                self.logged.push((warning.clone(), Instant::now()));
            }
        }
    }
}
