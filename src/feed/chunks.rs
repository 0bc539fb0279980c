//! Merges and compresses the database's chunks in the background.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use vwapd_core::market::Minute;

use super::shared::Services;
use crate::net;
use crate::store::StoreError;

const POLL: Duration = Duration::from_secs(1);
const INTERVAL: Duration = Duration::from_secs(3600);

/// Never returns. It begins once a feed knows its venue's time, by when the migrations are done.
pub async fn keep_chunks(shared: Services, mut compress_after: watch::Receiver<Option<Duration>>) {
    let mut due = Instant::now();
    let mut obstacle = None;
    loop {
        sleep(POLL).await;
        let is_due = Instant::now() >= due || compress_after.has_changed().unwrap_or(false);
        let now = shared.status.feeds().iter().filter_map(|feed| feed.health().market_time).min();
        let Some(now) = now.filter(|_| is_due) else { continue };
        if let Err(error) = shared.store.merge_row_chunks().await {
            tracing::warn!(%error, "cannot merge the chunks of daily_indicators; trying again in an hour");
        }
        let after = *compress_after.borrow_and_update();
        if let Some(after) = after {
            let cutoff = Minute::containing(now.min(net::host_time()) - after);
            match shared.store.compress_bars_before(cutoff).await {
                Ok(()) => obstacle = None,
                Err(StoreError::Setup(why)) if obstacle.as_ref() == Some(&why) => {}
                Err(StoreError::Setup(why)) => tracing::warn!("{}", obstacle.insert(why)),
                Err(error) => {
                    tracing::warn!(%error, "cannot compress the old candles; trying again in an hour");
                }
            }
        }
        due = Instant::now() + INTERVAL;
    }
}
