//! Runs one round, which reads what has changed, calculates the composites and writes their rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::{Row, SESSION_INDICATOR};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::Series;
use vwapd_engine::batch::Batch;
use vwapd_engine::crossing::Watch;

use super::registration::Holder;
use super::rows::SessionRows;
use super::tables::CompositeTables;
use super::tracker::{CompositeTracker, SessionJob, origin};
use crate::config::composites_lock_key;
use crate::net;
use crate::query::load_each;
use crate::store::{Lease, Store, StoreError, StoredRow, WriteOutcome};

/// A round reads at most this many whole sessions, so that years of history do not delay the open
/// session.
const WHOLE_SESSIONS_PER_ROUND: usize = 8;

/// Calculates a set of composites, one [`Round`] at a time.
///
/// After an error, drop the composer and make a new composer. The store has all that is needed to
/// continue.
pub struct Composer {
    trackers: Vec<CompositeTracker>,
    /// The composites' names, in the order of `trackers`.
    names: Vec<Symbol>,
    /// The key of the lease under which the composer works.
    key: String,
    /// The watches of the webhooks on the session VWAP. Set them before the first round.
    pub watches: Vec<Arc<Watch>>,
}

/// The result of a *round*, which is one pass over all composites. A round reads the change notes,
/// calculates the scheduled sessions, and writes their rows and events in one batch.
#[derive(Default)]
pub struct Round {
    pub written: WriteOutcome,
    /// Whether more work is waiting, so that the next round should start at once.
    pub has_more: bool,
}

impl Composer {
    pub fn new(composites: &[Arc<Composite>]) -> Self {
        Self {
            trackers: composites.iter().cloned().map(CompositeTracker::new).collect(),
            names: composites.iter().map(|composite| composite.symbol.clone()).collect(),
            key: composites_lock_key(composites),
            watches: vec![],
        }
    }

    pub fn trackers(&self) -> &[CompositeTracker] {
        &self.trackers
    }

    /// Runs one round. A round that has to register a composite calculates nothing.
    ///
    /// `clock` returns the present minute by the venues of a composite's members.
    pub async fn round(
        &mut self,
        store: &dyn Store,
        lease: Option<&dyn Lease>,
        clock: impl Fn(&Composite) -> Minute,
    ) -> Result<Round, StoreError> {
        let losses = store.connection_losses();
        // Read the revisions before anything else. A row is then stored as complete only if no
        // member has been written since this read.
        let progress = store.progress(&self.names).await?;
        let mut members = CompositeTables::of(store).members(&self.names).await?;
        members.sort_by(|a, b| (&a.composite, &a.member).cmp(&(&b.composite, &b.member)));
        let mut has_registered = false;
        for (tracker, progress) in self.trackers.iter_mut().zip(progress) {
            let now = clock(&tracker.composite);
            let listed = of_composite(&members, tracker, |it| &it.composite);
            let present = Vec::from_iter(listed.iter().filter(|it| it.left.is_none()).cloned());
            let holder = Holder { store, lease, key: &self.key };
            let claim = holder.claim(tracker, &present).await?;
            tracker.follow(progress, &present, claim, now);
            tracker.take_presumed(listed.iter().filter(|it| it.is_in_use(now)));
            if tracker.must_register() {
                holder.register(tracker, &present).await?;
                has_registered = true;
            }
            holder.request_delayed_session(tracker).await?;
        }
        if has_registered {
            return Ok(Round { has_more: true, ..Round::default() });
        }
        self.read_changes(store).await?;
        let written = self.calculate(store, lease, losses).await?;

        let finished =
            |it: &mut CompositeTracker| Some((it.composite.symbol.clone(), it.take_finished()?));
        let finished: Vec<_> = self.trackers.iter_mut().filter_map(finished).collect();
        if !finished.is_empty() {
            CompositeTables::of(store).clear_changes(&finished).await?;
        }
        // If the database has refused events, pause as usual before the next round retries them.
        let has_more = written.unqueued.is_empty()
            && self.trackers.iter().any(|it| it.must_register() || it.jobs().next().is_some());
        Ok(Round { written, has_more })
    }

    /// Reads the change notes if some composite's revision has changed, and schedules the sessions
    /// that the notes touch.
    async fn read_changes(&mut self, store: &dyn Store) -> Result<(), StoreError> {
        if !self.trackers.iter().any(CompositeTracker::has_news) {
            return Ok(());
        }
        let mut changes = CompositeTables::of(store).changes(&self.names).await?;
        changes.sort_by(|a, b| a.composite.cmp(&b.composite));
        for tracker in self.trackers.iter_mut().filter(|it| it.has_news()) {
            let own = of_composite(&changes, tracker, |it| &it.composite);
            for span in tracker.take_changes(own).spans() {
                for (sessions, composite) in tracker.parts(*span) {
                    let symbols =
                        [composite.member_names(), vec![composite.symbol.clone()]].concat();
                    tracker.look_at_rows(
                        &store.rows(&symbols, sessions.intersect(Span::ALL_TIME)).await?,
                    );
                }
            }
        }
        Ok(())
    }

    /// Returns the jobs of this round, grouped by the start and end of their session. Each job
    /// comes with the index of its tracker. Among jobs that read a whole session, the newest are
    /// chosen.
    fn choose_jobs(&self) -> BTreeMap<(Minute, Minute), Vec<(usize, SessionJob)>> {
        let of_tracker = |(at, tracker)| CompositeTracker::jobs(tracker).map(move |job| (at, job));
        let mut jobs: Vec<_> = self.trackers.iter().enumerate().flat_map(of_tracker).collect();
        jobs.sort_by_key(|(_, job)| std::cmp::Reverse(job.session.period.start));
        let mut chosen = BTreeMap::<_, Vec<_>>::new();
        let mut whole = 0;
        for (at, job) in jobs {
            let is_whole = job.read == Some(job.session.span());
            whole += usize::from(is_whole);
            if !is_whole || whole <= WHOLE_SESSIONS_PER_ROUND {
                chosen.entry(key(job.session.span())).or_default().push((at, job));
            }
        }
        chosen
    }

    /// Returns the `vwap` rows of the sessions that end at `end`, for those of the jobs' composites
    /// whose `previous_vwap` is watched.
    async fn read_previous_rows(
        &self,
        store: &dyn Store,
        jobs: &[(usize, SessionJob)],
        end: Minute,
    ) -> Result<Vec<StoredRow>, StoreError> {
        let is_watched = |it: &&Arc<Composite>| {
            self.watches.iter().any(|watch| watch.needs_previous_session(&it.symbol))
        };
        let watched = Vec::from_iter(jobs.iter().map(|(_, job)| &job.composite).filter(is_watched));
        let starts = watched.iter().map(|it| it.vwap.calendar.session_start(end - 1));
        let Some(start) = starts.min() else { return Ok(vec![]) };
        let names = Vec::from_iter(watched.iter().map(|it| it.symbol.clone()));
        let mut rows = store.rows(&names, Span::new(start, end)).await?;
        rows.retain(|row| row.indicator_type == SESSION_INDICATOR && row.session_end() == end);
        Ok(rows)
    }

    /// Reads what the chosen jobs need, calculates their sessions, and writes the results. Rows and
    /// events that the store leaves out as outdated, and events that it refuses, are scheduled
    /// again.
    ///
    /// `losses` is the store's count of lost connections when the round began. If the count has
    /// risen, the reads may have come from different servers, so the round fails without writing.
    async fn calculate(
        &mut self,
        store: &dyn Store,
        lease: Option<&dyn Lease>,
        losses: u64,
    ) -> Result<WriteOutcome, StoreError> {
        let mut batch = Batch { origin: Some(origin()), ..Batch::default() };
        for ((start, end), jobs) in self.choose_jobs() {
            let mut symbols = vec![];
            let mut reads = BTreeMap::<_, Vec<Symbol>>::new();
            for (_, job) in &jobs {
                let composite = &job.composite;
                symbols
                    .extend(composite.member_names().into_iter().chain([composite.symbol.clone()]));
                job.read.into_iter().for_each(|span| {
                    reads.entry(key(span)).or_default().extend(composite.member_names())
                });
            }
            let (series, rows) = tokio::try_join!(
                read_series(store, reads),
                store.rows(&symbols, Span::new(start, end))
            )?;
            let rows = rows.iter().filter(|row| {
                row.indicator_type == SESSION_INDICATOR && row.is_of(jobs[0].1.session)
            });
            let own = rows.map(|row| (&row.symbol, row)).collect();
            let previous = self.read_previous_rows(store, &jobs, start).await?;
            let rows = SessionRows { own, previous: &previous };
            for (at, job) in &jobs {
                let members = job.composite.member_names().into_iter();
                let series = members.filter_map(|name| series.get(&(key(job.read?), name)));
                self.trackers[*at].calculate(
                    job,
                    series,
                    &rows,
                    &self.watches,
                    net::host_time(),
                    &mut batch,
                );
                self.trackers[*at].ask_for_previous(job, &rows, &self.watches);
            }
        }
        if batch.is_empty() {
            return Ok(WriteOutcome::default());
        }
        if store.connection_losses() != losses {
            return Err(StoreError::Unavailable(
                "a connection was lost while composites were read".into(),
            ));
        }
        let written = store.write(&batch, lease).await?;
        for Row { symbol, session, .. } in
            batch.rows.iter().filter(|row| written.outdated.contains(&row.symbol))
        {
            let at = self.names.iter().position(|name| name == symbol);
            at.into_iter()
                .for_each(|at| self.trackers[at].look_at(Span::single(session.span().last())));
        }
        for row in written.kept.iter().filter(|row| row.now >= row.session.span().end) {
            let at = self.names.iter().position(|name| *name == row.symbol);
            at.into_iter().for_each(|at| self.trackers[at].look_after(row.session));
        }
        let outdated = batch.events.iter().filter(|it| written.outdated.contains(&it.event.symbol));
        for found in outdated.chain(&written.unqueued) {
            let at = self.names.iter().position(|name| *name == found.event.symbol);
            at.into_iter().for_each(|at| self.trackers[at].lost_event(found.event.crossing.minute));
        }
        Ok(written)
    }
}

/// Returns a span in a form that can be the key of a map.
const fn key(span: Span) -> (Minute, Minute) {
    (span.start, span.end)
}

/// Returns the entries of `all` that belong to the tracker's composite. `all` must be sorted by
/// composite.
fn of_composite<'a, T>(
    all: &'a [T],
    tracker: &CompositeTracker,
    name: impl Fn(&T) -> &String,
) -> &'a [T] {
    let own = &*tracker.composite.symbol;
    &all[all.partition_point(|it| **name(it) < *own)..all.partition_point(|it| **name(it) <= *own)]
}

/// Loads the series of the symbols listed for each span. A symbol that is listed several times for
/// one span is read once.
async fn read_series(
    store: &dyn Store,
    reads: BTreeMap<(Minute, Minute), Vec<Symbol>>,
) -> Result<FxHashMap<((Minute, Minute), Symbol), Series>, StoreError> {
    let mut all = FxHashMap::default();
    for ((start, end), mut symbols) in reads {
        symbols.sort();
        symbols.dedup();
        let series = load_each(store, &symbols, Span::new(start, end)).await?;
        all.extend(symbols.into_iter().map(|name| ((start, end), name)).zip(series));
    }
    Ok(all)
}
