//! Schedules retention: records in the database how long this daemon keeps its bars, and drops the
//! bars that no daemon keeps.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;
use vwapd_core::market::{Symbol, Time};

use crate::config::{Config, FeedConfig};
use crate::history::{Retention, RetentionEntry};
use crate::monitor::{Role, Status};
use crate::net::{self, Delays};
use crate::store::Store;
use crate::tasks::{NextRun, PeriodicJob};

/// The wait before the first expiry, so that daemons that start together can all store their
/// entries before any bar is dropped.
const FIRST_WAIT: Duration = Duration::from_secs(3);
const INTERVAL: Duration = Duration::from_secs(3600);
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// The part of the config that retention depends on.
pub struct RetentionConfig {
    /// The setting `database.candle_retention`. `None` keeps bars for ever.
    keep: Option<Duration>,
    feeds: Vec<FeedConfig>,
}

impl RetentionConfig {
    pub fn of(config: &Config) -> Self {
        Self { keep: config.database.candle_retention, feeds: config.feeds.clone() }
    }
}

/// Renews this daemon's retention entries and drops old bars, every hour and soon after a reload or
/// a change of a feed's role.
pub struct RetentionJob {
    store: Arc<dyn Store>,
    status: Arc<Status>,
    config: watch::Receiver<RetentionConfig>,
    retention: Retention,
    /// Each feed's name and role when `entries` were made.
    roles: Vec<(String, Role)>,
    /// The entries that this daemon wants stored in `vwapd_retention`.
    entries: Vec<RetentionEntry>,
    next_renewal: Instant,
    next_expiry: Instant,
    /// The symbols that the last expiry skipped because their feed had not written them yet. Once a
    /// feed follows one of them, the next expiry is due after the next delay in `delays` at the
    /// latest.
    unstarted: Vec<Symbol>,
    delays: Delays,
}

impl RetentionJob {
    pub fn new(
        store: Arc<dyn Store>,
        status: Arc<Status>,
        config: watch::Receiver<RetentionConfig>,
    ) -> Self {
        Self {
            store,
            status,
            config,
            retention: Retention::default(),
            roles: vec![],
            entries: vec![],
            next_renewal: Instant::now(),
            next_expiry: Instant::now(),
            unstarted: vec![],
            delays: Delays::new(FIRST_WAIT, INTERVAL),
        }
    }

    /// Builds the entries for the present config and `roles`. Schedules their renewal at once, and
    /// an expiry after [`FIRST_WAIT`].
    fn plan(&mut self, roles: Vec<(String, Role)>) {
        let RetentionConfig { keep, feeds } = &*self.config.borrow_and_update();
        let is_standby = |feed: &FeedConfig| roles.contains(&(feed.name.clone(), Role::Standby));
        let entry = |feed| RetentionEntry::new(feed, is_standby(feed), *keep);
        self.entries = feeds.iter().map(entry).collect();
        self.roles = roles;
        self.next_renewal = Instant::now();
        self.next_expiry = self.next_renewal + FIRST_WAIT;
        self.delays.reset();
    }

    async fn expire(&mut self, now: Time) -> anyhow::Result<()> {
        let left = self.retention.expire(&*self.store, now).await?;
        for holder in left.longer_holders {
            tracing::info!(
                holder,
                "another daemon keeps some of these symbols' candles longer (see vwapd_retention)"
            );
        }
        self.unstarted = left.unstarted;
        Ok(())
    }
}

impl PeriodicJob for RetentionJob {
    async fn run_once(&mut self) -> NextRun {
        let feeds = self.status.feeds();
        let roles =
            Vec::from_iter(feeds.iter().map(|feed| (feed.name.clone(), feed.health().role)));
        if roles.is_empty() || roles.iter().any(|(_, role)| *role == Role::Starting) {
            return NextRun::Usual;
        }
        if roles != self.roles || self.config.has_changed().unwrap_or(false) {
            self.plan(roles);
        }
        if Instant::now() >= self.next_renewal {
            let entries = self.entries.clone();
            let registered = self.retention.register(&*self.store, entries, net::host_time()).await;
            self.next_renewal = next_try(registered, "cannot store the retention settings");
        }
        let is_followed = |symbol| feeds.iter().any(|feed| feed.symbols().contains_key(symbol));
        if self.unstarted.iter().any(is_followed) {
            self.unstarted.clear();
            self.next_expiry = self.next_expiry.min(Instant::now() + self.delays.next_delay());
        }
        let is_due = self.config.borrow().keep.is_some()
            && self.retention.has_registered(&self.entries)
            && Instant::now() >= self.next_expiry;
        if let Some(now) = self.status.earliest_market_time().filter(|_| is_due) {
            let expired = self.expire(now.min(net::host_time())).await;
            self.next_expiry = next_try(expired, "cannot drop the old candles");
        }
        NextRun::Usual
    }
}

/// Returns the time at which to repeat a step that ended with `result`. An error is logged with the
/// message `failure`, and the step is then repeated sooner.
fn next_try(result: anyhow::Result<()>, failure: &str) -> Instant {
    let failed =
        result.inspect_err(|error| tracing::warn!(error = format!("{error:#}"), "{failure}"));
    Instant::now() + if failed.is_ok() { INTERVAL } else { RETRY_INTERVAL }
}
