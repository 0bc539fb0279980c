//! The daemon's latest state, written by the feeds and read by HTTP and metrics.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use tokio::sync::broadcast;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::{IndicatorKind, Row, VwapSettings};
use vwapd_core::market::{Minute, Symbol, Time};

use super::{Counters, Writes};
use crate::config::SymbolList;
use crate::store::StoreError;
use crate::tasks::lock;

/// Commits that a listener may fall behind by before it misses some.
const COMMIT_BACKLOG: usize = 16;
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);

/// Readers copy what they need and let go: a feed waits for whoever holds its lock.
pub struct Status {
    feeds: Mutex<BTreeMap<String, Arc<FeedStatus>>>,
    composites: Mutex<Vec<Arc<Composite>>>,
    pub writes: Writes,
    /// The rows of each committed write.
    pub commits: broadcast::Sender<Arc<Vec<Row>>>,
}

impl Default for Status {
    fn default() -> Self {
        Self {
            feeds: Mutex::default(),
            composites: Mutex::default(),
            writes: Writes::default(),
            commits: broadcast::channel(COMMIT_BACKLOG).0,
        }
    }
}

impl Status {
    pub fn feeds(&self) -> Vec<Arc<FeedStatus>> {
        lock(&self.feeds).values().cloned().collect()
    }

    /// One that the config has, whichever daemon leads it.
    pub fn composite(&self, name: &str) -> Option<Arc<Composite>> {
        lock(&self.composites).iter().find(|composite| &*composite.symbol == name).cloned()
    }

    pub fn set_composites(&self, composites: &[Arc<Composite>]) {
        *lock(&self.composites) = composites.to_vec();
    }

    /// The market's clock for a stored name, if this daemon runs it. A composite's is that of its most delayed member.
    pub fn market_time_of(&self, symbol: &str) -> Option<Time> {
        if let Some(composite) = self.composite(symbol) {
            let delay = Minute::default() - composite.market_minute(Minute::default());
            return Some(
                self.venue_time_of(&composite)? - Duration::from_mins(delay.unsigned_abs()),
            );
        }
        self.feeds().iter().find(|feed| feed.symbols().contains_key(symbol))?.health().market_time
    }

    /// The latest clock among the venues of a composite's members, or among all if this daemon runs no member.
    pub fn venue_time_of(&self, composite: &Composite) -> Option<Time> {
        let has_member = |feed: &FeedStatus| {
            composite.members.iter().any(|it| feed.symbols().contains_key(&it.symbol))
        };
        self.latest_venue_time(has_member).or_else(|| self.venue_time())
    }

    /// Returns the earliest market time among the feeds that know theirs.
    pub fn earliest_market_time(&self) -> Option<Time> {
        self.feeds().iter().filter_map(|feed| feed.health().market_time).min()
    }

    /// The latest clock among all venues.
    pub fn venue_time(&self) -> Option<Time> {
        self.latest_venue_time(|_| true)
    }

    fn latest_venue_time(&self, is_chosen: impl Fn(&FeedStatus) -> bool) -> Option<Time> {
        let clock = |feed: &Arc<FeedStatus>| {
            let health = feed.health();
            Some(health.market_time.filter(|_| !health.is_composite)? + health.delay)
        };
        self.feeds().iter().filter(|feed| is_chosen(feed)).filter_map(clock).max()
    }

    pub fn add(&self, feed: Arc<FeedStatus>) {
        lock(&self.feeds).insert(feed.name.clone(), feed);
    }

    pub fn remove(&self, name: &str) {
        lock(&self.feeds).remove(name);
    }
}

pub struct FeedStatus {
    pub name: String,
    pub venue: &'static str,
    pub vwap: VwapSettings,
    pub counters: Counters,
    health: Mutex<FeedHealth>,
    symbols: Mutex<FxHashMap<Symbol, SymbolState>>,
    stopped: Mutex<BTreeSet<Symbol>>,
    listed: Mutex<Option<SymbolList>>,
}

impl FeedStatus {
    pub fn new(name: &str, venue: &'static str, vwap: &VwapSettings) -> prometheus::Result<Self> {
        let counters = Counters::new(name)?;
        let name = name.to_owned();
        let vwap = vwap.clone();
        Ok(Self {
            name,
            venue,
            vwap,
            counters,
            health: Mutex::default(),
            symbols: Mutex::default(),
            stopped: Mutex::default(),
            listed: Mutex::default(),
        })
    }

    pub fn health(&self) -> MutexGuard<'_, FeedHealth> {
        lock(&self.health)
    }

    /// By stored name.
    pub fn symbols(&self) -> MutexGuard<'_, FxHashMap<Symbol, SymbolState>> {
        lock(&self.symbols)
    }

    /// The stored names of the feed's symbols that the venue does not list as trading.
    pub fn stopped(&self) -> MutexGuard<'_, BTreeSet<Symbol>> {
        lock(&self.stopped)
    }

    /// What the feed's config lists, which a standby knows too.
    pub fn listed(&self) -> MutexGuard<'_, Option<SymbolList>> {
        lock(&self.listed)
    }

    /// Shows the database's state in the health, and logs each change of that state.
    pub fn note_database(&self, error: Option<&StoreError>) {
        let error = error.map(StoreError::to_string);
        let previous = std::mem::replace(&mut self.health().database_error, error.clone());
        match error {
            _ if error == previous => {}
            Some(error) => tracing::error!(error, "cannot use the database; trying again"),
            None => tracing::info!("the database is back"),
        }
    }

    /// Renews the heartbeat every second, while the feed waits and has no loop that does so. It
    /// never returns.
    pub async fn keep_heartbeat(&self) {
        loop {
            self.health().heartbeat = Some(Instant::now());
            tokio::time::sleep(HEARTBEAT_INTERVAL).await;
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// Waiting for the database, to learn whether to lead.
    #[default]
    Starting,
    Active,
    Standby,
}

#[derive(Clone, Debug, Default)]
pub struct FeedHealth {
    pub role: Role,
    /// A missing minute is normal on this venue.
    pub is_sparse: bool,
    /// It stands for the composites, which have no venue.
    pub is_composite: bool,
    pub connections_wanted: usize,
    pub connections_up: usize,
    pub symbols: usize,
    /// Symbols that are loading, or lack a minute that should have come.
    pub incomplete_symbols: usize,
    /// Configured symbols that the venue does not offer, each with the reason.
    pub rejected_symbols: BTreeMap<String, String>,
    /// The venue's clock, less the plan's delay, as of the last second.
    pub market_time: Option<Time>,
    /// How far the feed's plan lags behind the market.
    pub delay: Duration,
    /// The database may have lost writes, and the feed has not yet stored again what it lacks.
    pub is_restoring: bool,
    /// The venue's clock minus the host's.
    pub clock_offset_seconds: f64,
    /// The open time of the newest bar of any symbol.
    pub newest_bar: Option<Time>,
    /// Rows and bars waiting to be written.
    pub backlog: usize,
    /// Each of these is cleared by the next success.
    pub stream_error: Option<String>,
    pub rest_error: Option<String>,
    pub database_error: Option<String>,
    /// The database answers, but has refused every row since the last that it kept.
    pub refusal: Option<String>,
    /// When the feed's loop last turned, which it does every second whatever is down.
    pub heartbeat: Option<Instant>,
}

#[derive(Clone, Debug, Default)]
pub struct SymbolState {
    pub tick_size: Option<f64>,
    pub lot_size: Option<f64>,
    /// The newest committed row of each indicator.
    pub rows: Vec<Row>,
}

impl SymbolState {
    /// The row with the newest bar.
    pub fn newest_row(&self) -> Option<&Row> {
        self.rows.iter().max_by_key(|row| row.minute())
    }

    /// The `vwap` row of the newest bar's session. A session without volume has none.
    pub fn session_row(&self) -> Option<&Row> {
        let session = self.newest_row()?.session;
        self.rows
            .iter()
            .find(|row| row.indicator.kind == IndicatorKind::Session && row.session == session)
    }
}
