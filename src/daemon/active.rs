//! A feed that holds its lease: the loop between connections, REST, the engine and the writer.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::Shared;
use super::jobs::Jobs;
use super::outbox::Outbox;
use super::symbol_set::SymbolSet;
use super::writer::write_outbox;
use crate::config::FeedConfig;
use crate::engine::{Engine, Output, StreamEvent};
use crate::history::audit_closed_sessions;
use crate::monitor::FeedStatus;
use crate::net;
use crate::rest::RestClient;
use crate::store::Lease;
use crate::stream::{ConnectionEvent, ConnectionReport, Decoded, StreamPool};

const TICK: Duration = Duration::from_millis(200);
/// Over three hours of 10,000 symbols, in about 250 MB.
const MAX_BACKLOG: usize = 2_000_000;
/// Under the 10 s that container engines wait before they kill.
const FLUSH_LIMIT: Duration = Duration::from_secs(8);
const REPORTS_PER_TURN: usize = 64;
const WARNING_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Stopped,
    Deposed,
    /// The backlog is too large to keep. The store and REST can give all of it again.
    Overflowed,
}

pub struct ActiveFeed {
    pub(super) feed: FeedConfig,
    pub(super) shared: Shared,
    pub(super) status: Arc<FeedStatus>,
    pub(super) engine: Engine,
    pub(super) rest: RestClient,
    pub(super) symbol_set: SymbolSet,
    pub(super) jobs: Jobs,
    pub(super) outbox: Arc<Outbox>,
    /// The key of the lease that is held.
    pub(super) lock_key: String,
    lease: watch::Sender<Arc<dyn Lease>>,
    /// Tasks that end only when the lease is lost.
    writer: JoinSet<()>,
    leased: JoinSet<()>,
    pool: StreamPool,
    /// Uptime counts from here.
    epoch: Instant,
    last_date: Option<Instant>,
    next_warning: Instant,
    has_connected: bool,
}

impl ActiveFeed {
    /// Symbols without stored progress start with the session that was running at `epoch`.
    pub fn new(
        feed: FeedConfig,
        shared: Shared,
        status: Arc<FeedStatus>,
        lease: Arc<dyn Lease>,
        epoch: Instant,
    ) -> anyhow::Result<Self> {
        let rest = RestClient::new(&feed, status.counters.clone())?;
        status.health().is_sparse = rest.venue().spec().is_sparse;
        let (outbox, leases) = (Arc::<Outbox>::default(), watch::Sender::new(lease.clone()));
        let mut writer = JoinSet::new();
        writer.spawn(
            write_outbox(shared.clone(), status.clone(), outbox.clone(), leases.subscribe())
                .in_current_span(),
        );
        let mut active = Self {
            engine: Engine::new(feed.engine_settings(rest.venue().spec())),
            pool: StreamPool::new(&feed, rest.venue().clone()),
            jobs: Jobs::new(feed.retry.delay),
            symbol_set: SymbolSet::default(),
            lock_key: String::new(),
            lease: leases,
            leased: JoinSet::new(),
            last_date: None,
            next_warning: Instant::now(),
            has_connected: false,
            feed,
            shared,
            status,
            rest,
            outbox,
            writer,
            epoch,
        };
        active.change_lease(active.feed.lock_key.clone(), lease);
        Ok(active)
    }

    pub async fn run(
        mut self,
        config: &mut watch::Receiver<FeedConfig>,
        stop: &CancellationToken,
    ) -> anyhow::Result<Exit> {
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let mut is_tick = false;
            tokio::select! {
                () = stop.cancelled() => return Ok(self.flush().await),
                report = self.pool.next_report() => {
                    self.advance();
                    self.on_report(report.context("a connection's task died")?);
                    self.take_waiting_reports(REPORTS_PER_TURN);
                }
                Some(done) = self.jobs.tasks.join_next() => {
                    self.advance();
                    if !self.finish_job(done.context("a request's task died")?) {
                        return Ok(Exit::Deposed);
                    }
                }
                Some(ended) = self.writer.join_next() => return ended.map(|()| Exit::Deposed).context("the writer died"),
                Some(ended) = self.leased.join_next() => return ended.map(|()| Exit::Deposed).context("a feed's task died"),
                Ok(()) = config.changed() => {
                    self.feed = config.borrow_and_update().clone();
                    self.advance();
                    self.engine.widen_wildcard();
                    self.apply_symbols();
                }
                _ = ticks.tick() => {
                    is_tick = true;
                    self.advance();
                    if self.jobs.first_list_due.take_if(|due| *due <= Instant::now()).is_some() {
                        self.apply_symbols();
                    }
                }
            }
            self.pass_on_output();
            self.start_jobs();
            self.show_health(is_tick);
            if self.outbox.backlog() > MAX_BACKLOG {
                return Ok(Exit::Overflowed);
            }
        }
    }

    pub(super) fn change_lease(&mut self, key: String, lease: Arc<dyn Lease>) {
        self.lock_key = key;
        self.lease.send_replace(lease.clone());
        self.leased = JoinSet::new();
        let (feed, rest, status) = (self.feed.clone(), self.rest.clone(), self.status.clone());
        let audit =
            audit_closed_sessions(feed, rest, self.shared.store.clone(), status, lease.clone());
        self.leased.spawn(audit.in_current_span());
        self.leased.spawn(async move { lease.deposed().await });
    }

    pub(super) fn apply_symbols(&mut self) {
        self.symbol_set.apply(
            &self.feed,
            &**self.rest.venue(),
            &mut self.engine,
            &mut self.pool,
            &self.status,
        );
    }

    fn advance(&mut self) {
        self.engine.advance(self.epoch.elapsed(), net::host_time());
        if let Some((date, received)) =
            self.rest.last_date().filter(|(_, received)| Some(*received) != self.last_date)
        {
            self.last_date = Some(received);
            self.engine.tell_date(date + received.elapsed());
        }
    }

    fn take_waiting_reports(&mut self, limit: usize) {
        for _ in 0..limit {
            let Some(report) = self.pool.waiting_report() else { break };
            self.on_report(report);
        }
    }

    fn on_report(&mut self, ConnectionReport { connection, event }: ConnectionReport) {
        match event {
            ConnectionEvent::Frames(frames) => self.on_frames(connection, frames),
            ConnectionEvent::Up => {
                tracing::info!(connection, "connected");
                // Time may have passed unseen, as when a laptop sleeps.
                self.jobs.wants_date |= self.status.health().stream_error.is_some();
                self.has_connected = true;
                let (up, wanted) = self.pool.census();
                self.status.health().stream_error.take_if(|_| up == wanted);
            }
            ConnectionEvent::Stalled => self.status.counters.stalls.inc(),
            ConnectionEvent::Idle => self.engine.hear(connection, StreamEvent::Closed),
            ConnectionEvent::Down { reason, retry_in } => {
                self.engine.hear(connection, StreamEvent::Closed);
                self.jobs.wants_date |= self.has_connected;
                self.status.counters.reconnects.inc();
                let hint =
                    if self.has_connected { "" } else { " (`vwapd demo` runs without a network)" };
                tracing::warn!(
                    connection,
                    reason,
                    "no stream; trying again in {retry_in:.1?}{hint}"
                );
                self.status.health().stream_error = Some(reason);
            }
        }
    }

    fn on_frames(&mut self, connection: usize, frames: Decoded) {
        self.status.counters.bad_frames.inc_by(frames.bad_frames);
        if let Some(notice) = frames.warning.filter(|_| self.may_warn()) {
            tracing::warn!(connection, notice, "the stream reports trouble, and carries on");
        }
        for heard in frames.heard {
            match &heard {
                StreamEvent::Bar { symbol, .. } => {
                    self.symbol_set.discover(&self.feed, symbol, &mut self.engine, &self.status)
                }
                StreamEvent::Subscribed(Some(symbol)) => {
                    self.symbol_set.accept(symbol, &self.status)
                }
                _ => {}
            }
            self.engine.hear(connection, heard);
        }
        for (symbol, reason) in frames.refused {
            self.symbol_set.reject(&symbol, reason, &self.status);
        }
    }

    fn may_warn(&mut self) -> bool {
        let now = Instant::now();
        let may = now >= self.next_warning;
        if may {
            self.next_warning = now + WARNING_INTERVAL;
        }
        may
    }

    fn pass_on_output(&mut self) {
        let Output { batch, stalls, stats, warnings } = self.engine.take_output();
        self.outbox.add(batch);
        stalls.into_iter().for_each(|stall| self.pool.tell_stall(stall));
        if let Some((closed, now)) = self.engine.closed().zip(self.engine.now()) {
            self.pool.tell_closed(closed, now);
        }
        for (symbol, warning) in warnings {
            tracing::warn!(symbol = &*symbol, "{warning}");
        }
        let counters = &self.status.counters;
        counters.bars_new.inc_by(stats.new);
        counters.bars_duplicate.inc_by(stats.duplicate);
        counters.bars_corrected.inc_by(stats.corrected);
        counters.bars_backfilled.inc_by(stats.backfilled);
        counters.bars_invalid.inc_by(stats.invalid);
        counters.bars_suspect.inc_by(stats.suspect);
        counters.bars_too_old.inc_by(stats.too_old);
        counters.anomalies.inc_by(stats.suspect);
    }

    fn show_health(&self, is_tick: bool) {
        let mut health = self.status.health();
        let now = self.engine.now();
        health.heartbeat = Some(std::time::Instant::now());
        health.market_time = now.map(|now| now - self.rest.venue().spec().delay);
        health.newest_bar = self.engine.newest_bar();
        (health.symbols, health.incomplete_symbols) =
            (self.engine.symbol_count(), self.engine.incomplete_count());
        if is_tick {
            (health.connections_up, health.connections_wanted) = self.pool.census();
            health.backlog = self.outbox.backlog();
            health.clock_offset_seconds =
                now.map_or(0.0, |now| (now.millis() - net::host_time().millis()) as f64 / 1e3);
        }
    }

    async fn flush(mut self) -> Exit {
        self.advance();
        self.take_waiting_reports(usize::from(u8::MAX));
        self.pass_on_output();
        drop((self.pool, self.jobs, self.leased));
        if timeout(FLUSH_LIMIT, self.outbox.flushed()).await.is_err() {
            let backlog = self.outbox.backlog();
            tracing::warn!(
                backlog,
                "the database did not take the last writes; the next start fetches them again"
            );
        }
        Exit::Stopped
    }
}
