//! Drops stored candles that have outlived their retention.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::Shared;
use crate::market::Minute;

const POLL: Duration = Duration::from_secs(2);
const INTERVAL: Duration = Duration::from_secs(3600);
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// Never returns. It goes by the venues' time, so a host clock that leaps ahead deletes nothing.
pub async fn drop_old_candles(shared: Shared, retention: watch::Receiver<Option<Duration>>) {
    let mut due = Instant::now();
    loop {
        sleep(POLL).await;
        let now = shared.status.feeds().iter().filter_map(|feed| feed.health().market_time).min();
        let retention = *retention.borrow();
        let Some((now, retention)) = now.zip(retention).filter(|_| Instant::now() >= due) else {
            continue;
        };
        let cutoff = Minute::containing(now.min(crate::net::host_time()) - retention);
        due = Instant::now()
            + match shared.store.drop_bars_before(cutoff).await {
                Ok(()) => INTERVAL,
                Err(error) => {
                    tracing::warn!(
                        error = error.to_string(),
                        "cannot drop the candles before {cutoff}"
                    );
                    RETRY_INTERVAL
                }
            };
    }
}
