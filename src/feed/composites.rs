//! The composites' life: standby, or leading all of them under one lease.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use vwapd_core::composite::{COMPOSITE_VENUE, Composite};
use vwapd_core::indicator::{SESSION_INDICATOR, VwapSettings};
use vwapd_core::market::Minute;
use vwapd_engine::batch::{Batch, Edit};

use super::life::keep_heartbeat;
use super::refusals::SideWarnings;
use super::shared::Services;
use super::writer::{database_delays, note_database};
use crate::composites::{Composer, Round};
use crate::config::{COMPOSITES, composites_lock_key};
use crate::monitor::{FeedHealth, FeedStatus, RestoreWait, Role, Status, SymbolState};
use crate::net;
use crate::store::{Lease, StoreError};

/// Other daemons' writes are noticed within this time, and this daemon's at once.
const POLL: Duration = Duration::from_millis(500);
const LEAD_INTERVAL: Duration = Duration::from_secs(1);
/// A feed has this long to learn its venue's time, before the host's is used.
const CLOCK_WAIT: Duration = Duration::from_secs(10);

type Composites = Vec<Arc<Composite>>;

/// Never returns. A round is one transaction, so it can be dropped at any point.
pub async fn keep_composites(shared: Services, mut config: watch::Receiver<Composites>) {
    loop {
        let composites = config.borrow_and_update().clone();
        shared.status.set_composites(&composites);
        if composites.is_empty() {
            if config.changed().await.is_err() {
                std::future::pending::<()>().await;
            }
            continue;
        }
        let Ok(status) = FeedStatus::new(
            COMPOSITES,
            COMPOSITE_VENUE,
            &VwapSettings { rolling: vec![], ..VwapSettings::default() },
        ) else {
            return;
        };
        let stage = Stage {
            shared: &shared,
            status: Arc::new(status),
            key: composites_lock_key(&composites),
        };
        stage.reset(Role::Starting);
        shared.status.add(stage.status.clone());
        tokio::select! {
            () = stage.run(&mut config) => {}
            () = keep_heartbeat(&stage.status) => {}
        }
        shared.status.remove(COMPOSITES);
    }
}

struct Stage<'a> {
    shared: &'a Services,
    status: Arc<FeedStatus>,
    key: String,
}

impl Stage<'_> {
    fn reset(&self, role: Role) {
        *self.status.health() =
            FeedHealth { role, is_sparse: true, is_composite: true, ..FeedHealth::default() };
        self.status.symbols().clear();
    }

    /// The config as it is now, unless it has other composites and so needs another lease.
    fn current(&self, config: &mut watch::Receiver<Composites>) -> Option<Composites> {
        let composites = config.borrow_and_update().clone();
        self.shared.status.set_composites(&composites);
        (composites_lock_key(&composites) == self.key).then_some(composites)
    }

    /// Returns when a reload has added or removed a composite.
    async fn run(&self, config: &mut watch::Receiver<Composites>) {
        while self.current(config).is_some() {
            let store = &self.shared.store;
            let migrated = &self.shared.migrated;
            let led = async {
                migrated.get_or_try_init(|| store.migrate()).await?;
                store.try_lead(&self.key).await
            };
            let led = led.await;
            note_database(&self.status, led.as_ref().err());
            match led {
                Ok(Some(lease)) => {
                    tracing::info!("leading the composites");
                    self.reset(Role::Active);
                    tokio::select! {
                        result = self.lead(config, &*lease) => if result.is_ok() { return },
                        () = lease.deposed() => {}
                    }
                    tracing::warn!("another daemon has taken over the composites");
                    self.reset(Role::Standby);
                }
                Ok(None) if self.status.health().role != Role::Standby => {
                    tracing::info!("another daemon leads the composites");
                    self.reset(Role::Standby);
                }
                _ => {}
            }
            let market_time = self.shared.status.venue_time();
            self.status.health().market_time = market_time;
            sleep(LEAD_INTERVAL).await;
        }
    }

    /// Fails only when another daemon has taken over.
    async fn lead(
        &self,
        config: &mut watch::Receiver<Composites>,
        lease: &dyn Lease,
    ) -> Result<(), StoreError> {
        let mut commits = self.shared.status.commits.subscribe();
        let mut delays = database_delays();
        let mut clock_seen = Instant::now();
        let mut composer = None;
        let mut basis = (vec![], 0);
        let mut warnings = SideWarnings::default();
        let mut restore = RestoreWait::new(self.shared.store.connection_losses());
        loop {
            let Some(composites) = self.current(config) else {
                let wanted = config.borrow().clone();
                return self.abandon(composer.as_ref(), &wanted, lease).await;
            };
            let venue_time = self.shared.status.venue_time();
            self.status.health().market_time = venue_time;
            if venue_time.is_some() {
                clock_seen = Instant::now();
            } else if clock_seen.elapsed() < CLOCK_WAIT && may_learn_time(&self.shared.status) {
                sleep(POLL).await;
                continue;
            }
            // After a reconnection the server may lack the last writes.
            let before = std::mem::replace(&mut basis, (composites, lease.reconnections()));
            composer.take_if(|_| before != basis);
            self.status.health().is_restoring |= before.1 != basis.1;
            let clock = |composite: &Composite| {
                Minute::containing(
                    self.shared.status.venue_time_of(composite).unwrap_or_else(net::host_time),
                )
            };

            let mut watches =
                Vec::from_iter(self.shared.status.webhooks().iter().map(|it| it.watch.clone()));
            watches.retain(|watch| &*watch.indicator == SESSION_INDICATOR);
            composer.take_if(|it: &mut Composer| it.watches != watches);

            self.shared.status.writes.give_way().await;
            // A member's new bars can be stored before a correction that the server has lost.
            let losses = self.shared.store.connection_losses();
            if restore.must_wait(losses, &self.shared.status, |feed| !feed.is_composite) {
                self.status.health().is_restoring = true;
                sleep(POLL).await;
                continue;
            }
            commits = commits.resubscribe();
            let started = Instant::now();
            let running = composer.get_or_insert_with(|| Composer::new(&basis.0));
            running.watches = watches;
            match running.round(&*self.shared.store, Some(lease), clock).await {
                Ok(round) => {
                    let has_more = round.has_more;
                    self.status.health().is_restoring &= has_more;
                    warnings.note(&self.status, &round.written.warnings);
                    self.show(running, round, started.elapsed());
                    delays.reset();
                    if !has_more {
                        // Either way it is time for the next round.
                        let _ = timeout(POLL, commits.recv()).await;
                    }
                }
                Err(StoreError::Deposed) => return Err(StoreError::Deposed),
                Err(error) => {
                    self.status.counters.write_errors.inc();
                    note_database(&self.status, Some(&error));
                    composer = None;
                    sleep(delays.next_delay()).await;
                }
            }
        }
    }

    fn show(&self, composer: &Composer, Round { written, .. }: Round, took: Duration) {
        let status = &self.status;
        let trackers = composer.trackers();
        note_database(status, None);
        status.counters.writes_refused.inc_by(written.refused.len() as u64);
        if let Some(refusal) = written.refused.first() {
            tracing::error!(refusal, "the database refused an entry; the rest is written");
        }
        let mut problems = std::collections::BTreeMap::new();
        for tracker in trackers {
            let name = &tracker.composite.symbol;
            if let Some(problem) = &tracker.problem {
                if status.health().rejected_symbols.get(&**name) != Some(problem) {
                    tracing::error!(composite = &**name, "{problem}");
                }
                problems.insert(name.to_string(), problem.clone());
                status.symbols().remove(name);
            } else if !written.outdated.contains(name) && written.refused.is_empty() {
                let rows = tracker.newest.iter().cloned().collect();
                status
                    .symbols()
                    .insert(name.clone(), SymbolState { rows, ..SymbolState::default() });
            }
        }
        {
            let mut health = status.health();
            health.symbols = trackers.len() - problems.len();
            health.incomplete_symbols = trackers
                .iter()
                .filter(|it| it.newest.as_ref().is_some_and(|row| !row.complete))
                .count();
            health.newest_bar =
                trackers.iter().filter_map(|it| Some(it.newest.as_ref()?.minute().start())).max();
            health.rejected_symbols = problems;
        }
        self.shared.status.announce(written.queued);
        if !written.kept.is_empty() {
            status.counters.write_seconds.observe(took.as_secs_f64());
            status.counters.rows_written.inc_by(written.kept.len() as u64);
            // Nobody need be listening.
            let _ = self.shared.status.commits.send(Arc::new(written.kept));
        }
    }

    /// Nobody will finish the open sessions of the composites that are not wanted any more.
    async fn abandon(
        &self,
        composer: Option<&Composer>,
        wanted: &Composites,
        lease: &dyn Lease,
    ) -> Result<(), StoreError> {
        let rows =
            composer.into_iter().flat_map(Composer::trackers).filter_map(|it| it.newest.as_ref());
        let open = rows.filter(|row| {
            row.now < row.session.span().end && wanted.iter().all(|it| it.symbol != row.symbol)
        });
        let edits =
            open.map(|row| (row.symbol.clone(), Edit::MarkIncomplete(row.session.span(), None)));
        let batch = Batch { edits: edits.collect(), ..Batch::default() };
        if !batch.is_empty()
            && let Err(error) = self.shared.store.write(&batch, Some(lease)).await
        {
            tracing::warn!(%error, "cannot mark the rows of the removed composites incomplete");
        }
        Ok(())
    }
}

fn may_learn_time(status: &Status) -> bool {
    status.feeds().iter().any(|feed| feed.name != COMPOSITES && feed.health().role != Role::Standby)
}
