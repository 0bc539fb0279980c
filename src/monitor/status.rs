//! This file defines the daemon's latest state, which the feeds write and which HTTP, the metrics
//! and the background jobs read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use tokio::sync::broadcast;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::{IndicatorKind, Row, VwapSettings};
use vwapd_core::market::{Minute, Symbol, Time};
use vwapd_engine::problem::Diagnosis;

use super::problems::{ProblemBoard, log_changes};
use super::{Announcer, Counters, Writes};
use crate::config::SymbolList;
use crate::net;
use crate::store::StoreError;
use crate::tasks::lock;

/// The number of commits by which a subscriber may fall behind before it misses some.
const COMMIT_BACKLOG: usize = 16;
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);

/// The state of the whole daemon, which all its tasks share.
///
/// A reader must copy what it needs and release the lock at once, because a feed waits for whoever
/// holds one of its locks.
pub struct Status {
    /// The status of each feed, by name. The composites' task has an entry here too.
    feeds: Mutex<BTreeMap<String, Arc<FeedStatus>>>,
    composites: Mutex<Vec<Arc<Composite>>>,
    /// The count of feeds that are writing rows, on which less urgent work waits.
    pub writes: Writes,
    /// The channel that announces the rows of each committed write.
    pub commits: broadcast::Sender<Arc<Vec<Row>>>,
    /// The channel that announces all entries of each committed write.
    pub announcer: Announcer,
}

impl Default for Status {
    fn default() -> Self {
        Self {
            feeds: Mutex::default(),
            composites: Mutex::default(),
            writes: Writes::default(),
            commits: broadcast::channel(COMMIT_BACKLOG).0,
            announcer: Announcer::default(),
        }
    }
}

impl Status {
    pub fn feeds(&self) -> Vec<Arc<FeedStatus>> {
        lock(&self.feeds).values().cloned().collect()
    }

    /// Returns the composite of this name if the config has one, whichever daemon leads it.
    pub fn composite(&self, name: &str) -> Option<Arc<Composite>> {
        lock(&self.composites).iter().find(|composite| &*composite.symbol == name).cloned()
    }

    pub fn composites(&self) -> Vec<Arc<Composite>> {
        lock(&self.composites).clone()
    }

    pub fn set_composites(&self, composites: &[Arc<Composite>]) {
        *lock(&self.composites) = composites.to_vec();
    }

    /// Returns the [market time](FeedHealth::market_time) for a stored name, if this daemon runs
    /// the symbol and knows the time. A composite has the market time of its most delayed member.
    pub fn market_time_of(&self, symbol: &str) -> Option<Time> {
        if let Some(composite) = self.composite(symbol) {
            let delay = Minute::default() - composite.market_minute(Minute::default());
            return Some(
                self.venue_time_of(&composite)? - Duration::from_mins(delay.unsigned_abs()),
            );
        }
        self.feeds().iter().find(|feed| feed.symbols().contains_key(symbol))?.health().market_time
    }

    /// Returns the latest clock among the venues of a composite's members. If this daemon runs no
    /// member or knows none of those clocks, it returns the latest clock among all venues.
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

    /// Returns the latest clock among all venues.
    pub fn venue_time(&self) -> Option<Time> {
        self.latest_venue_time(|_| true)
    }

    /// Returns the latest venue clock among the feeds that `is_chosen` selects. A venue's clock is
    /// the feed's market time plus the delay of its data plan.
    ///
    /// A bridge's clock may be wrong, and must not affect other feeds' symbols. So it counts only
    /// if no built-in venue has told the time, and of several the one nearest the host's is taken.
    fn latest_venue_time(&self, is_chosen: impl Fn(&FeedStatus) -> bool) -> Option<Time> {
        let clock = |feed: &Arc<FeedStatus>| {
            let health = feed.health();
            Some(health.market_time.filter(|_| !health.is_composite)? + health.delay)
        };
        let chosen = self.feeds().into_iter().filter(|feed| is_chosen(feed));
        let (bridges, built_in): (Vec<_>, Vec<_>) =
            chosen.partition(|feed| feed.health().is_bridge);
        let offset = |feed: &&Arc<FeedStatus>| feed.health().clock_offset_seconds.abs() as u64;
        let bridges = bridges.iter().filter(|feed| clock(feed).is_some());
        built_in.iter().filter_map(clock).max().or_else(|| clock(bridges.min_by_key(offset)?))
    }

    pub fn add(&self, feed: Arc<FeedStatus>) {
        lock(&self.feeds).insert(feed.name.clone(), feed);
    }

    pub fn remove(&self, name: &str) {
        lock(&self.feeds).remove(name);
    }
}

/// The state of one feed, which the feed's tasks keep up to date.
pub struct FeedStatus {
    pub name: String,
    pub venue: String,
    pub vwap: VwapSettings,
    pub counters: Counters,
    /// When the feed was started, by the host's clock.
    pub created: Time,
    health: Mutex<FeedHealth>,
    problems: Mutex<ProblemBoard>,
    symbols: Mutex<FxHashMap<Symbol, SymbolState>>,
    stopped: Mutex<BTreeSet<Symbol>>,
    listed: Mutex<Option<SymbolList>>,
}

impl FeedStatus {
    pub fn new(name: &str, venue: &str, vwap: &VwapSettings) -> prometheus::Result<Self> {
        let counters = Counters::new(name)?;
        let name = name.to_owned();
        let vwap = vwap.clone();
        Ok(Self {
            name,
            venue: venue.to_owned(),
            vwap,
            counters,
            created: Time::from_seconds(net::host_time().seconds()),
            health: Mutex::default(),
            problems: Mutex::default(),
            symbols: Mutex::default(),
            stopped: Mutex::default(),
            listed: Mutex::default(),
        })
    }

    pub fn health(&self) -> MutexGuard<'_, FeedHealth> {
        lock(&self.health)
    }

    /// Locks and returns the state of each symbol that the feed runs, by stored name.
    pub fn symbols(&self) -> MutexGuard<'_, FxHashMap<Symbol, SymbolState>> {
        lock(&self.symbols)
    }

    /// Locks and returns the stored names of the feed's symbols that the venue does not list as
    /// trading.
    pub fn stopped(&self) -> MutexGuard<'_, BTreeSet<Symbol>> {
        lock(&self.stopped)
    }

    /// Locks and returns the names and patterns that the feed's config lists. Unlike
    /// [`Self::symbols`], this list is known on a standby too.
    pub fn listed(&self) -> MutexGuard<'_, Option<SymbolList>> {
        lock(&self.listed)
    }

    /// Returns whether the feed's config names or matches this stored name.
    pub fn lists(&self, name: &str) -> bool {
        self.listed().as_ref().is_some_and(|list| list.find(name).is_some())
    }

    pub(super) fn problems(&self) -> MutexGuard<'_, ProblemBoard> {
        lock(&self.problems)
    }

    /// Replaces the symbols' problems, and logs the changes. `is_writing` says whether rows are on
    /// their way to the database, and `time` is the present by the venue's clock.
    pub fn show_problems(
        &self,
        diagnoses: BTreeMap<Symbol, Diagnosis>,
        is_writing: bool,
        time: Time,
    ) {
        let time = Time::from_seconds(time.seconds());
        let changes = self.problems().update(diagnoses, is_writing, time, Instant::now());
        log_changes(changes);
    }

    /// Forgets the symbols and their problems, because the daemon no longer leads the feed.
    pub fn clear_symbols(&self) {
        self.symbols().clear();
        self.stopped().clear();
        *self.problems() = ProblemBoard::default();
    }

    /// Records the outcome of a use of the database in the feed's health, where `None` means
    /// success. Logs the outcome if it differs from the previous one.
    pub fn note_database(&self, error: Option<&StoreError>) {
        let error = error.map(StoreError::to_string);
        let previous = std::mem::replace(&mut self.health().database_error, error.clone());
        match error {
            _ if error == previous => {}
            Some(error) => tracing::error!(error, "cannot use the database; trying again"),
            None => tracing::info!("the database is back"),
        }
    }

    /// Renews the heartbeat every second, and never returns. A task runs this while it has no loop
    /// that renews the heartbeat, such as while a feed waits for its lease.
    pub async fn keep_heartbeat(&self) {
        loop {
            self.health().heartbeat = Some(Instant::now());
            tokio::time::sleep(HEARTBEAT_INTERVAL).await;
        }
    }
}

/// The part that this daemon plays for a feed, among the daemons that share the database.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// The daemon is waiting for the database, to learn whether it leads the feed.
    #[default]
    Starting,
    /// The daemon leads the feed, and writes its rows.
    Active,
    /// Another daemon leads the feed, and this daemon waits to take over.
    Standby,
}

/// The facts about a feed from which the probes and the gauges are derived.
#[derive(Clone, Debug, Default)]
pub struct FeedHealth {
    pub role: Role,
    /// Whether a minute without a bar is normal on this venue.
    pub is_sparse: bool,
    /// Whether the feed's venue is a user's own bridge.
    pub is_bridge: bool,
    /// Whether this entry describes the composites' task, which reports like a feed but has no
    /// venue.
    pub is_composite: bool,
    /// The number of websocket connections that the feed needs.
    pub connections_wanted: usize,
    pub connections_up: usize,
    pub symbols: usize,
    /// The number of symbols that are loading, or that lack a minute that is due.
    pub incomplete_symbols: usize,
    /// The number of symbols that the feed had when it last looked for their problems.
    pub diagnosed_symbols: usize,
    /// The symbols whose last row the database has refused, each with the reason.
    pub refused_rows: BTreeMap<Symbol, String>,
    /// The composites whose members differ in price, each with the warning.
    pub price_warnings: BTreeMap<Symbol, String>,
    /// The configured symbols that the venue does not offer, each with the reason.
    pub rejected_symbols: BTreeMap<String, String>,
    /// The *market time*: the venue's clock minus the delay of the data plan. The feed renews it
    /// every second, and it is `None` until the venue's clock is known.
    pub market_time: Option<Time>,
    /// The first minute whose bars are not yet due, once the venue's clock is known.
    pub due: Option<Minute>,
    /// The last instant at which the database confirmed that this daemon leads the feed.
    pub led_at: Option<Instant>,
    /// The time by which the feed's data plan lags behind the market.
    pub delay: Duration,
    /// Whether the feed is *restoring*: the database may have lost writes, and the feed has not yet
    /// written again what the database lacks.
    pub is_restoring: bool,
    /// The venue's clock minus the host's.
    pub clock_offset_seconds: f64,
    /// The open time of the newest bar of any symbol.
    pub newest_bar: Option<Time>,
    /// The number of rows and bars that are waiting to be written.
    pub backlog: usize,
    /// The reason why the stream last failed. It is cleared once all connections are up.
    pub stream_error: Option<String>,
    /// The reason why a REST query has failed. It is cleared once no symbol's requests fail.
    pub rest_error: Option<String>,
    /// The reason why the last use of the database failed. The next success clears it.
    pub database_error: Option<String>,
    /// The reason why the database, although it answers, has refused every row since the last row
    /// that it kept. The refusal of only a few symbols' rows does not set this.
    pub refusal: Option<String>,
    /// The *heartbeat*: the time at which the feed's loop last ran. The loop runs every second,
    /// even while the venue or the database is down.
    pub heartbeat: Option<Instant>,
}

/// The latest values of one symbol, as the API and the metrics show them.
#[derive(Clone, Debug, Default)]
pub struct SymbolState {
    /// The smallest step of the price, if the venue states it.
    pub tick_size: Option<f64>,
    /// The smallest step of the quantity, in the base asset, if the venue states it.
    pub lot_size: Option<f64>,
    /// The newest committed row of each indicator.
    pub rows: Vec<Row>,
}

impl SymbolState {
    /// Returns the row that includes the newest bar.
    pub fn newest_row(&self) -> Option<&Row> {
        self.rows.iter().max_by_key(|row| row.minute())
    }

    /// Returns the rows of the newest bar's session.
    pub fn newest_session_rows(&self) -> impl Iterator<Item = &Row> {
        let session = self.newest_row().map(|row| row.session);
        self.rows.iter().filter(move |row| Some(row.session) == session)
    }

    /// Returns whether the symbol has rows, and those of its newest session are all complete.
    pub fn is_complete(&self) -> bool {
        !self.rows.is_empty() && self.newest_session_rows().all(|row| row.complete)
    }

    /// Returns the `vwap` row of the newest bar's session. A session without volume has no such
    /// row.
    pub fn session_row(&self) -> Option<&Row> {
        self.newest_session_rows().find(|row| row.indicator.kind == IndicatorKind::Session)
    }
}
