//! Merges the chunks of `daily_indicators` and compresses old bars, once an hour.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;
use vwapd_core::market::Minute;

use crate::monitor::Status;
use crate::net;
use crate::store::{Store, StoreError};
use crate::tasks::{NextRun, PeriodicJob};

const INTERVAL: Duration = Duration::from_secs(3600);

/// Merges and compresses TimescaleDB's chunks every hour, and at once after a reload.
pub struct ChunkJob {
    store: Arc<dyn Store>,
    status: Arc<Status>,
    /// The setting `database.compress_after`.
    compress_after: watch::Receiver<Option<Duration>>,
    next_round: Instant,
    /// The last reason why this database cannot compress, so that the reason is logged only once.
    obstacle: Option<String>,
}

impl ChunkJob {
    pub fn new(
        store: Arc<dyn Store>,
        status: Arc<Status>,
        compress_after: watch::Receiver<Option<Duration>>,
    ) -> Self {
        Self { store, status, compress_after, next_round: Instant::now(), obstacle: None }
    }

    async fn compress_before(&mut self, cutoff: Minute) {
        match self.store.compress_bars_before(cutoff).await {
            Ok(()) => self.obstacle = None,
            Err(StoreError::Setup(why)) if self.obstacle.as_ref() == Some(&why) => {}
            Err(StoreError::Setup(why)) => {
                tracing::warn!("{why}");
                self.obstacle = Some(why);
            }
            Err(error) => {
                tracing::warn!(%error, "cannot compress the old candles; trying again in an hour");
            }
        }
    }
}

impl PeriodicJob for ChunkJob {
    async fn run_once(&mut self) -> NextRun {
        let is_reloaded = self.compress_after.has_changed().unwrap_or(false);
        let is_due = is_reloaded || Instant::now() >= self.next_round;
        let Some(now) = self.status.earliest_market_time().filter(|_| is_due) else {
            return NextRun::Usual;
        };
        if let Err(error) = self.store.merge_row_chunks().await {
            tracing::warn!(%error, "cannot merge the chunks of daily_indicators; trying again in an hour");
        }
        let age = *self.compress_after.borrow_and_update();
        if let Some(age) = age {
            self.compress_before(Minute::containing(now.min(net::host_time()) - age)).await;
        }
        self.next_round = Instant::now() + INTERVAL;
        NextRun::Usual
    }
}
