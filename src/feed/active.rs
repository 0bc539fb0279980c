//! This file holds the loop of a feed that leads. The loop owns the engine, and moves data between
//! the engine and the connections, REST, the store's reads and the outbox.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;
use vwapd_core::market::{Minute, Symbol};
use vwapd_engine::batch::Progress;
use vwapd_engine::{Engine, Output};

use super::Services;
use super::background::Background;
use super::connections::Connections;
use super::lease_change::LeaseChange;
use super::outbox::Outbox;
use super::presence::Presence;
use super::problems::{ProblemWatch, show_problems};
use super::rest_jobs::RestJobs;
use super::store_jobs::StoreJobs;
use super::symbol_set::SymbolSet;
use super::writer::write_outbox;
use crate::config::FeedConfig;
use crate::monitor::FeedStatus;
use crate::net;
use crate::query::CoverageQuestion;
use crate::store::Lease;
use crate::tasks::run_periodically;
use crate::venue::rest::RestClient;
use crate::venue::stream::{MAX_WAITING_REPORTS, StreamPool};

/// How often the loop advances the engine's clock and checks the database when no event wakes it.
const TICK: Duration = Duration::from_millis(200);
/// The backlog above which the feed gives up with [`Exit::Overflowed`]. It holds over three hours
/// of bars for 10,000 symbols, in about 250 MB.
const MAX_BACKLOG: usize = 2_000_000;
/// The feed starts no new fetch of a gap while its backlog is at least this large.
const BACKLOG_THAT_PAUSES_FETCHING: usize = 100_000;
/// How long a stopping feed waits for its last writes. Container engines kill a process after 10 s,
/// so the limit is shorter than that.
const FLUSH_LIMIT: Duration = Duration::from_secs(8);
/// How many minutes of writes from before an outage a database replica may lack when it takes over.
const REPLICA_LAG_MINUTES: i64 = 60;
/// The most waiting connection reports that one turn of the loop takes after the first report.
const REPORTS_PER_TURN: usize = 64;

/// The reason why an active feed's loop ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The feed was told to stop.
    Stopped,
    /// Another daemon has taken over.
    Replaced,
    /// The backlog grew too large to keep, and is dropped. Its contents can be recovered from the
    /// store and from REST.
    Overflowed,
}

/// The config, the lease and the stored progress with which a feed begins to lead.
pub struct Leadership {
    pub feed: FeedConfig,
    pub lease: Arc<dyn Lease>,
    /// How far each symbol in the database had been written when the lease was won, by stored name.
    /// [`Background::sweep`] finds unfinished sessions in this list, which covers other feeds too.
    pub progress: Vec<(String, Progress)>,
}

/// A feed that leads. Dropping it aborts its tasks and discards whatever is still unwritten.
pub struct ActiveFeed {
    background: Background,
    status: Arc<FeedStatus>,
    engine: Engine,
    symbols: SymbolSet,
    connections: Connections,
    rest_jobs: RestJobs,
    store_jobs: StoreJobs,
    outbox: Arc<Outbox>,
    problems: ProblemWatch,
    presence: Presence,
    /// The lease that the feed holds. The writer reads it from this channel before each write.
    lease: watch::Sender<Arc<dyn Lease>>,
    /// The key of the held lease.
    lock_key: String,
    /// The lease's count of reconnections when [`Self::hold`] was last called. A higher count means
    /// that the database may have lost writes.
    reconnections: u64,
    /// The engine's closed minute at the last tick that found the backlog empty.
    written_at: Option<Minute>,
    /// The writer and the sweep, which run for as long as the feed leads. A task in this set
    /// returns only when another daemon has taken over.
    tasks: JoinSet<()>,
    /// The tasks that belong to the held lease: the audit, the mend job and the wait for the
    /// lease's loss. A task in this set also returns only when another daemon has taken over.
    leased: JoinSet<()>,
    /// The instant from which the engine's uptime counts.
    epoch: Instant,
}

impl ActiveFeed {
    /// Creates the engine and starts the writer and the periodic jobs. A symbol without stored
    /// progress starts with the session that was running at `epoch`.
    pub fn new(
        leadership: Leadership,
        services: Services,
        status: Arc<FeedStatus>,
        epoch: Instant,
    ) -> anyhow::Result<Self> {
        let Leadership { feed, lease, progress } = leadership;
        let rest = RestClient::new(&feed.access(), status.counters.rest.clone())?;
        let venue = rest.venue().clone();
        status.health().is_sparse = venue.spec().is_sparse;
        status.health().is_bridge = feed.venue.is_bridge;
        status.health().delay = venue.spec().delay;
        let outbox = Arc::<Outbox>::default();
        let held_lease = watch::Sender::new(lease.clone());
        let background = Background {
            feed: feed.clone(),
            rest: rest.clone(),
            services: services.clone(),
            status: status.clone(),
        };
        let mut tasks = JoinSet::new();
        tasks.spawn(
            write_outbox(services.clone(), status.clone(), outbox.clone(), held_lease.subscribe())
                .in_current_span(),
        );
        tasks.spawn(run_periodically(background.sweep(progress)).in_current_span());
        let mut active = Self {
            engine: Engine::new(feed.engine_settings(venue.spec())),
            symbols: SymbolSet::new(&feed, venue.clone(), status.clone()),
            connections: Connections::new(StreamPool::new(&feed.access(), venue), status.clone()),
            rest_jobs: RestJobs::new(rest, status.clone()),
            store_jobs: StoreJobs::new(&services, status.clone(), outbox.clone()),
            problems: ProblemWatch::default(),
            presence: Presence::new(services.store.clone(), &feed.name),
            lease: held_lease,
            lock_key: String::new(),
            reconnections: 0,
            written_at: None,
            leased: JoinSet::new(),
            background,
            status,
            outbox,
            tasks,
            epoch,
        };
        active.hold(feed.lock_key, lease);
        Ok(active)
    }

    /// Runs the loop until the feed must stop leading. Each turn handles one event, passes on the
    /// engine's output, starts the jobs that are due and updates the feed's health.
    ///
    /// Returns an error if one of the feed's tasks has died.
    pub async fn run(
        mut self,
        config: &mut watch::Receiver<FeedConfig>,
        stop: &CancellationToken,
    ) -> anyhow::Result<Exit> {
        let mut ticks = interval(TICK);
        let mut questions = self.background.services.live.register(&self.status.name);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let mut is_tick = false;
            tokio::select! {
                () = stop.cancelled() => return Ok(self.flush().await),
                report = self.connections.pool.next_report() => {
                    self.advance();
                    let report = report.context("a connection's task died")?;
                    self.connections.take(report, &mut self.engine, &mut self.symbols);
                    self.connections.take_waiting(REPORTS_PER_TURN, &mut self.engine, &mut self.symbols);
                }
                Some(result) = self.rest_jobs.tasks.join_next() => {
                    self.advance();
                    let result = result.context("a request's task died")?;
                    self.rest_jobs.finish(result, &mut self.engine, &mut self.symbols);
                }
                Some(result) = self.store_jobs.tasks.join_next() => {
                    self.advance();
                    let result = result.context("a read's task died")?;
                    match self.store_jobs.finish(result, &mut self.engine, &mut self.symbols) {
                        LeaseChange::None => {}
                        LeaseChange::Taken(key, lease) => self.hold(key, lease),
                        LeaseChange::Lost => return Ok(Exit::Replaced),
                    }
                }
                Some(ended) = self.tasks.join_next() => return ended.map(|()| Exit::Replaced).context("the writer died"),
                Some(ended) = self.leased.join_next() => return ended.map(|()| Exit::Replaced).context("a feed's task died"),
                Some(CoverageQuestion { symbols, answer }) = questions.recv() => {
                    let prefix = &self.background.feed.symbol_prefix;
                    let coverage = |name: &Symbol| self.engine.coverage(name.strip_prefix(prefix)?);
                    // The send fails if the reader has stopped waiting, which is harmless.
                    let _ = answer.send(symbols.iter().map(coverage).collect());
                }
                Ok(()) = config.changed() => {
                    self.background.feed = config.borrow_and_update().clone();
                    self.advance();
                    self.symbols.reconfigure(&self.background.feed, &mut self.engine);
                    self.store_jobs.remember_again();
                    tracing::info!("the reloaded symbols are in effect");
                }
                _ = ticks.tick() => {
                    is_tick = true;
                    self.advance();
                    self.follow_database();
                    self.rest_jobs.follow_failures(&mut self.engine);
                    if self.background.rest.venue().spec().has_one_connection {
                        self.connections.follow_lease(&**self.lease.borrow());
                    }
                }
            }
            self.pass_on_output();
            self.start_jobs(config);
            self.show_health(is_tick);
            if self.problems.is_due(&self.engine, is_tick) {
                show_problems(
                    &self.status,
                    &self.engine,
                    &self.symbols,
                    &self.rest_jobs,
                    &self.outbox,
                );
            }
            self.report_presence();
            if self.outbox.backlog() > MAX_BACKLOG {
                return Ok(Exit::Overflowed);
            }
        }
    }

    /// Makes `lease` the lease for all later writes, and restarts the tasks that depend on it. The
    /// audit therefore starts again from the stored progress.
    fn hold(&mut self, key: String, lease: Arc<dyn Lease>) {
        self.lock_key = key;
        self.reconnections = lease.reconnections();
        self.lease.send_replace(lease.clone());
        self.leased = JoinSet::new();
        self.leased.spawn(run_periodically(self.background.audit(lease.clone())).in_current_span());
        let mend = run_periodically(self.background.mend(lease.clone()));
        self.leased.spawn(mend.in_current_span());
        self.leased.spawn(async move { lease.deposed().await });
    }

    /// Brings the engine's clock up to date, using the newest REST reply's time if there is a new
    /// one.
    fn advance(&mut self) {
        self.engine.advance(self.epoch.elapsed(), net::host_time());
        self.rest_jobs.set_server_time(&mut self.engine);
    }

    /// Makes the engine load again wherever the database may differ from what the engine believes
    /// is stored. That is every symbol after a reconnection, and each symbol that a write reported
    /// as outdated.
    fn follow_database(&mut self) {
        let lease = self.lease.borrow().clone();
        // Reload only once the backlog is empty. A load waits for all earlier writes, and the
        // engine makes no rows for a symbol while it waits.
        let has_reloaded =
            lease.reconnections() != self.reconnections && self.outbox.backlog() == 0;
        if has_reloaded {
            tracing::info!("reconnected to the database; checking that it has every candle");
            self.engine.reload(self.written_at.unwrap_or_default() - REPLICA_LAG_MINUTES);
            self.hold(self.lock_key.clone(), lease);
        } else if self.outbox.backlog() == 0 {
            self.written_at = self.engine.closed();
        }
        let is_behind = self.lease.borrow().reconnections() != self.reconnections;
        let mut health = self.status.health();
        health.is_restoring = is_behind
            || (has_reloaded || health.is_restoring)
                && (self.outbox.backlog() > 0 || self.engine.is_loading());
        drop(health);
        self.symbols
            .rebuild(self.outbox.take_outdated().iter().map(|name| &**name), &mut self.engine);
    }

    /// Takes the engine's output and hands each part to its consumer: the symbol set, the
    /// connections, the log, the crossing listener, the counters and the outbox.
    fn pass_on_output(&mut self) {
        let Output { batch, stalls, foreign, stats, anomalies, warnings, old_events } =
            self.engine.take_output();
        self.symbols.refuse_foreign(foreign, &mut self.engine);
        let pool = &mut self.connections.pool;
        stalls.into_iter().for_each(|stall| pool.report_stall(stall));
        if let Some((closed, now)) = self.engine.closed().zip(self.engine.now()) {
            pool.set_closed_minute(closed, now);
        }
        for (symbol, warning) in warnings {
            tracing::warn!(symbol = &*symbol, "{warning}");
        }
        for (watch, count) in old_events {
            self.background.services.crossings.note_too_old(&watch, count);
        }
        let counters = &self.status.counters;
        counters.bars_new.inc_by(stats.new);
        counters.bars_duplicate.inc_by(stats.duplicate);
        counters.bars_corrected.inc_by(stats.corrected);
        counters.bars_backfilled.inc_by(stats.backfilled);
        counters.bars_invalid.inc_by(stats.invalid);
        counters.bars_suspect.inc_by(stats.suspect);
        counters.bars_too_old.inc_by(stats.too_old);
        counters.bars_loaded.inc_by(stats.loaded);
        anomalies.iter().for_each(|(symbol, minute)| counters.rest.anomalies.note(symbol, *minute));
        // The batch is added last, so that the counters are never behind the stored rows.
        self.outbox.add(batch);
    }

    /// Starts the REST requests, store reads, lease change and subscriptions that are due.
    fn start_jobs(&mut self, config: &watch::Receiver<FeedConfig>) {
        let may_fetch = self.outbox.backlog() < BACKLOG_THAT_PAUSES_FETCHING;
        self.rest_jobs.start(&mut self.engine, &mut self.symbols, may_fetch);
        self.store_jobs.start(&self.background.feed, &mut self.engine, &self.symbols);
        if self.lock_key != self.background.feed.lock_key {
            self.store_jobs.change_lease(config, &self.lock_key);
        }
        if let Some(symbols) = self.symbols.take_subscriptions() {
            self.connections.pool.follow(symbols);
        }
    }

    /// Updates the feed's health. The connection counts, the lease's confirmation, the backlog and
    /// the clock offset are updated only on a tick.
    fn show_health(&self, is_tick: bool) {
        let mut health = self.status.health();
        let now = self.engine.now();
        health.heartbeat = Some(std::time::Instant::now());
        health.market_time = now.map(|now| now - self.background.rest.venue().spec().delay);
        health.due = self.engine.due();
        health.newest_bar = self.engine.newest_bar();
        health.symbols = self.engine.symbol_count();
        health.incomplete_symbols = self.engine.incomplete_count();
        if is_tick {
            (health.connections_up, health.connections_wanted) = self.connections.pool.census();
            health.led_at =
                std::time::Instant::now().checked_sub(self.lease.borrow().unconfirmed_for());
            health.backlog = self.outbox.backlog();
            health.clock_offset_seconds =
                now.map_or(0.0, |now| (now.millis() - net::host_time().millis()) as f64 / 1e3);
        }
    }

    /// Reports the symbols to the database, if a report is due. A symbol whose rows the database
    /// refuses is not current.
    fn report_presence(&mut self) {
        let closed = self.engine.closed();
        if self.presence.is_due(closed, self.engine.incomplete_count()) {
            let refused = self.status.health().refused_rows.clone();
            let entry = |(name, is_current): (&Symbol, bool)| {
                (name.clone(), is_current && !refused.contains_key(name))
            };
            self.presence.report(
                self.engine.currency().map(entry).collect(),
                closed,
                self.outbox.flushed(),
            );
        }
    }

    /// Passes the waiting connection reports through the engine, stops the connections and the jobs
    /// of the loop, and waits up to [`FLUSH_LIMIT`] for the writer to commit the outbox.
    async fn flush(mut self) -> Exit {
        self.advance();
        self.connections.take_waiting(MAX_WAITING_REPORTS, &mut self.engine, &mut self.symbols);
        self.pass_on_output();
        drop((self.connections, self.rest_jobs, self.store_jobs, self.leased));
        let (flushed, ()) =
            tokio::join!(timeout(FLUSH_LIMIT, self.outbox.flushed()), self.presence.leave());
        if flushed.is_err() {
            let backlog = self.outbox.backlog();
            tracing::warn!(
                backlog,
                "the database did not take the last writes; the next start fetches them again"
            );
        }
        Exit::Stopped
    }
}
