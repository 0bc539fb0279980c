//! Tells the database how long this daemon keeps its candles, and drops those that no daemon keeps.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use vwapd_core::market::Symbol;

use super::shared::Services;
use crate::config::{Config, FeedConfig};
use crate::history::{Retention, RetentionEntry};
use crate::monitor::Role;
use crate::net::{self, Delays};

const POLL: Duration = Duration::from_secs(1);
/// Daemons that start together have this long to tell their times before any bar goes.
const FIRST_WAIT: Duration = Duration::from_secs(3);
const INTERVAL: Duration = Duration::from_secs(3600);
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

pub struct RetentionConfig {
    keep: Option<Duration>,
    feeds: Vec<FeedConfig>,
}

impl RetentionConfig {
    pub fn of(config: &Config) -> Self {
        Self { keep: config.database.candle_retention, feeds: config.feeds.clone() }
    }
}

/// Never returns. It goes by the venues' time, so a host clock that leaps ahead deletes nothing.
pub async fn keep_retention(shared: Services, mut config: watch::Receiver<RetentionConfig>) {
    let store = &*shared.store;
    let mut retention = Retention::default();
    let mut renewal = Instant::now();
    let mut expiry = Instant::now();
    let mut roles = vec![];
    let mut entries = vec![];
    // A feed that starts slowly has not written its symbols by the first round, so they get further ones.
    let mut unstarted: Vec<Symbol> = vec![];
    let mut delays = Delays::new(FIRST_WAIT, INTERVAL);
    loop {
        sleep(POLL).await;
        let feeds = shared.status.feeds();
        let now: Vec<_> =
            feeds.iter().map(|feed| (feed.name.clone(), feed.health().role)).collect();
        if now.is_empty() || now.iter().any(|(_, role)| *role == Role::Starting) {
            continue;
        }
        if std::mem::replace(&mut roles, now) != roles || config.has_changed().unwrap_or(false) {
            let RetentionConfig { keep, feeds } = &*config.borrow_and_update();
            let is_standby =
                |feed: &FeedConfig| roles.contains(&(feed.name.clone(), Role::Standby));
            entries =
                feeds.iter().map(|it| RetentionEntry::new(it, is_standby(it), *keep)).collect();
            renewal = Instant::now();
            expiry = renewal + FIRST_WAIT;
            delays.reset();
        }
        if Instant::now() >= renewal {
            let registered = retention.register(store, entries.clone(), net::host_time()).await;
            renewal = next_try(registered, "cannot store the retention settings");
        }
        let is_followed = |symbol| feeds.iter().any(|feed| feed.symbols().contains_key(symbol));
        if unstarted.iter().any(is_followed) {
            unstarted.clear();
            expiry = expiry.min(Instant::now() + delays.next_delay());
        }
        let market_time = feeds.iter().filter_map(|feed| feed.health().market_time).min();
        let is_due = config.borrow().keep.is_some()
            && retention.has_registered(&entries)
            && Instant::now() >= expiry;
        if let Some(now) = market_time.filter(|_| is_due) {
            let expired = retention.expire(store, now.min(net::host_time())).await.map(|left| {
for holder in left.longer_holders {
tracing::info!(holder, "another daemon keeps some of these symbols' candles longer (see vwapd_retention)");
}
unstarted = left.unstarted;
});
            expiry = next_try(expired, "cannot drop the old candles");
        }
    }
}

fn next_try(result: anyhow::Result<()>, failure: &str) -> Instant {
    let failed =
        result.inspect_err(|error| tracing::warn!(error = format!("{error:#}"), "{failure}"));
    Instant::now() + if failed.is_ok() { INTERVAL } else { RETRY_INTERVAL }
}
