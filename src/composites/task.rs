//! Runs the daemon's composites: waits as a standby for their one lease, and runs rounds as leader.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use vwapd_core::composite::{COMPOSITE_VENUE, Composite};
use vwapd_core::indicator::{SESSION_INDICATOR, VwapSettings};
use vwapd_core::market::Minute;
use vwapd_engine::batch::{Batch, Edit};

use super::problems::{show_database_failure, show_price_warnings, show_problems};
use super::round::{Composer, Round};
use super::tracker::CompositeTracker;
use crate::config::{COMPOSITES, composites_lock_key};
use crate::feed::{Presence, Services};
use crate::monitor::{
    Commit, FeedHealth, FeedStatus, RestoreWait, Role, SideWarnings, Status, SymbolState,
};
use crate::net;
use crate::store::{Attempt, Candidate, Lease, StoreError, database_delays};

/// The longest pause between rounds, and so the time within which other daemons' writes are
/// noticed. A commit of rows by this daemon ends the pause at once.
const POLL: Duration = Duration::from_millis(500);
/// How long the composites wait for some feed to learn its venue's time, before they use the host's
/// clock.
const CLOCK_WAIT: Duration = Duration::from_secs(10);

type Composites = Vec<Arc<Composite>>;

/// Calculates the composites in `config`, and follows each reload of the config.
///
/// The future runs until it is dropped. It can be dropped at any point, because a round writes its
/// rows in one transaction and deletes change notes only afterwards.
pub async fn keep_composites(services: Services, mut config: watch::Receiver<Composites>) {
    loop {
        let composites = config.borrow_and_update().clone();
        services.status.set_composites(&composites);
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
            services: &services,
            status: Arc::new(status),
            key: composites_lock_key(&composites),
        };
        stage.reset(Role::Starting);
        services.status.add(stage.status.clone());
        tokio::select! {
            () = services.leases.lead(StageCandidate { stage: &stage, config: &mut config }) => {}
            () = stage.status.keep_heartbeat() => {}
        }
        services.status.remove(COMPOSITES);
    }
}

/// A *stage* is the time during which the config has one set of composite names, and so one lease
/// key. A reload that adds or removes a composite starts a new stage.
struct Stage<'a> {
    services: &'a Services,
    /// The status under which all composites appear as one feed.
    status: Arc<FeedStatus>,
    key: String,
}

/// The composites of one [`Stage`] while they wait for their lease, and while they hold the lease.
/// The waiting and the leading both end when a reload has added or removed a composite.
struct StageCandidate<'a> {
    stage: &'a Stage<'a>,
    config: &'a mut watch::Receiver<Composites>,
}

#[async_trait]
impl Candidate for StageCandidate<'_> {
    type Outcome = ();

    fn wanted_key(&mut self) -> ControlFlow<(), String> {
        match self.stage.current(self.config) {
            Some(_) => ControlFlow::Continue(self.stage.key.clone()),
            None => ControlFlow::Break(()),
        }
    }

    async fn consider(&mut self, attempt: Attempt) -> ControlFlow<()> {
        let stage = self.stage;
        match attempt {
            Attempt::Won(lease) => {
                stage.status.note_database(None);
                tracing::info!("leading the composites");
                stage.reset(Role::Active);
                let is_reloaded = tokio::select! {
                    result = stage.lead(self.config, &*lease) => result.is_ok(),
                    () = lease.deposed() => false,
                };
                if is_reloaded {
                    return ControlFlow::Break(());
                }
                tracing::warn!("another daemon has taken over the composites");
                stage.reset(Role::Standby);
            }
            Attempt::HeldElsewhere => {
                stage.status.note_database(None);
                if stage.status.health().role != Role::Standby {
                    tracing::info!("another daemon leads the composites");
                    stage.reset(Role::Standby);
                }
            }
            Attempt::Failed(error) => stage.status.note_database(Some(&error)),
        }
        let market_time = stage.services.status.venue_time();
        stage.status.health().market_time = market_time;
        ControlFlow::Continue(())
    }
}

impl Stage<'_> {
    /// Sets the role, and clears the rest of the health and the symbols' states.
    fn reset(&self, role: Role) {
        *self.status.health() =
            FeedHealth { role, is_sparse: true, is_composite: true, ..FeedHealth::default() };
        self.status.clear_symbols();
    }

    /// Returns the composites of the present config, and publishes them in the daemon's status.
    /// Returns `None` if their names have changed, so that they need another lease.
    fn current(&self, config: &mut watch::Receiver<Composites>) -> Option<Composites> {
        let composites = config.borrow_and_update().clone();
        self.services.status.set_composites(&composites);
        (composites_lock_key(&composites) == self.key).then_some(composites)
    }

    /// Runs rounds until a reload ends the stage. Returns an error only when another daemon has
    /// taken over. After any other error, it waits and continues with a new composer.
    async fn lead(
        &self,
        config: &mut watch::Receiver<Composites>,
        lease: &dyn Lease,
    ) -> Result<(), StoreError> {
        let mut commits = self.services.status.commits.subscribe();
        let mut delays = database_delays();
        let mut clock_seen = Instant::now();
        let mut composer = None;
        // The composer was made for these composites, after this many reconnections of the lease.
        let mut composed: Composites = vec![];
        let mut reconnections = 0;
        let mut warnings = SideWarnings::default();
        let mut logged_prices = BTreeSet::new();
        let mut presence = Presence::new(self.services.store.clone(), COMPOSITES);
        let mut restore = RestoreWait::new(self.services.store.connection_losses());
        loop {
            let Some(composites) = self.current(config) else {
                let wanted = config.borrow().clone();
                return self.abandon(composer.as_ref(), &wanted, lease).await;
            };
            let venue_time = self.services.status.venue_time();
            self.status.health().market_time = venue_time;
            if venue_time.is_some() {
                clock_seen = Instant::now();
            } else if clock_seen.elapsed() < CLOCK_WAIT && may_learn_time(&self.services.status) {
                sleep(POLL).await;
                continue;
            }
            // After a reconnection the server may lack the last writes, so start a new composer.
            let earlier_reconnections =
                std::mem::replace(&mut reconnections, lease.reconnections());
            let has_reconnected = reconnections != earlier_reconnections;
            if has_reconnected || composites != composed {
                composer = None;
            }
            composed = composites;
            self.status.health().is_restoring |= has_reconnected;
            let clock = |composite: &Composite| {
                Minute::containing(
                    self.services.status.venue_time_of(composite).unwrap_or_else(net::host_time),
                )
            };

            let mut watches = self.services.crossings.watches();
            watches.retain(|watch| &*watch.indicator == SESSION_INDICATOR);
            composer.take_if(|it: &mut Composer| it.watches != watches);

            self.services.status.writes.give_way().await;
            // After a failover, a feed may store a member's new bars before it stores a lost
            // correction again. Wait until the feeds have restored their writes.
            let losses = self.services.store.connection_losses();
            if restore.must_wait(losses, &self.services.status, |feed| !feed.is_composite) {
                self.status.health().is_restoring = true;
                sleep(POLL).await;
                continue;
            }
            commits = commits.resubscribe();
            let started = Instant::now();
            let running = composer.get_or_insert_with(|| Composer::new(&composed));
            running.watches = watches;
            match running.round(&*self.services.store, Some(lease), clock).await {
                Ok(round) => {
                    let has_more = round.has_more;
                    self.status.health().is_restoring &= has_more;
                    warnings.note(&self.status, &round.written.warnings);
                    report_presence(&mut presence, running, &round);
                    self.show(running, round, started.elapsed());
                    show_problems(&self.status, running.trackers(), has_more);
                    show_price_warnings(&self.status, running.trackers(), &mut logged_prices);
                    delays.reset();
                    if !has_more {
                        // Both a commit and the timeout start the next round.
                        let _ = timeout(POLL, commits.recv()).await;
                    }
                }
                Err(StoreError::Deposed) => return Err(StoreError::Deposed),
                Err(error) => {
                    self.status.counters.write_errors.inc();
                    self.status.note_database(Some(&error));
                    show_database_failure(&self.status, &composed, &error);
                    composer = None;
                    sleep(delays.next_delay()).await;
                }
            }
        }
    }

    /// Publishes a round's results in the status, the metrics and the log, and announces the stored
    /// rows and queued events.
    fn show(&self, composer: &Composer, Round { written, .. }: Round, took: Duration) {
        let status = &self.status;
        let trackers = composer.trackers();
        status.note_database(None);
        status.counters.writes_refused.inc_by(written.refused.len() as u64);
        if let Some(refusal) = written.refused.first() {
            tracing::error!(refusal, "the database refused an entry; the rest is written");
        }
        let mut problems = BTreeMap::new();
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
        self.services.crossings.note_queued(written.queued);
        if !written.kept.is_empty() {
            status.counters.write_seconds.observe(took.as_secs_f64());
            status.counters.rows_written.inc_by(written.kept.len() as u64);
            let rows = Arc::new(written.kept);
            // Sending fails only if nobody is listening.
            let _ = self.services.status.commits.send(rows.clone());
            self.services.status.announcer.begin().announce(Commit { rows, ..Commit::default() });
        }
    }

    /// Marks the open session's row incomplete for each composite that is not in `wanted`, because
    /// no daemon will finish that session. A failure is only logged.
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
            && let Err(error) = self.services.store.write(&batch, Some(lease)).await
        {
            tracing::warn!(%error, "cannot mark the rows of the removed composites incomplete");
        }
        Ok(())
    }
}

/// Reports the composites to the database after a round, if a report is due.
fn report_presence(presence: &mut Presence, composer: &Composer, round: &Round) {
    let entry = |tracker: &CompositeTracker| {
        let name = &tracker.composite.symbol;
        let has_caught_up = tracker.newest.is_some() || !round.has_more;
        let is_refused = round.written.refused_rows.iter().any(|(symbol, _)| symbol == name);
        (name.clone(), tracker.problem.is_none() && has_caught_up && !is_refused)
    };
    if presence.is_due(None, usize::from(round.has_more)) {
        presence.report(
            composer.trackers().iter().map(entry).collect(),
            None,
            std::future::ready(()),
        );
    }
}

/// Returns whether some feed may yet learn its venue's time. A standby feed never does.
fn may_learn_time(status: &Status) -> bool {
    status.feeds().iter().any(|feed| feed.name != COMPOSITES && feed.health().role != Role::Standby)
}
