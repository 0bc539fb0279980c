//! Reports the writes that a table other than those of the rows and bars has refused.

use std::time::{Duration, Instant};

use super::FeedStatus;

/// Counts the writes that a table beside the rows and bars has refused, and logs each cause once in a while.
#[derive(Default)]
pub struct SideWarnings {
    logged: Vec<(String, Instant)>,
}

impl SideWarnings {
    const LOG_INTERVAL: Duration = Duration::from_mins(10);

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
