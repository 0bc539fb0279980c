//! Decides which sessions of one composite must be calculated again, and what to store for each
//! session. This file does no I/O.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;
use vwapd_core::composite::{COMPOSITE_VENUE, Composite};
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::{Origin, Series};
use vwapd_core::vwap::Session;
use vwapd_engine::batch::{Batch, Edit, Progress};
use vwapd_engine::crossing::Watch;
use vwapd_engine::definition::{Definition, DefinitionEdit, Definitions, Stretch};

use super::rows::{SessionRows, is_finished};
use super::session::{CompositeSession, MemberEvidence};
use super::tables::{MemberChange, Membership};
use crate::store::StoredRow;

/// A change note of up to this many minutes schedules every session that it touches. A longer note
/// schedules only the sessions in which the composite or a member has a row.
const SHORT_CHANGE_MINUTES: i64 = 3 * 1440;

/// Returns the origin under which every composite is stored.
pub fn origin() -> Origin {
    Origin::new(COMPOSITE_VENUE, None)
}

/// A session whose bars are in memory, or that is scheduled for calculation, or both.
struct TrackedSession {
    session: Session,
    /// The composite's members and settings under this session's own definition.
    composite: Arc<Composite>,
    /// The session's bars and totals, or `None` if the whole session has yet to be read.
    day: Option<CompositeSession>,
    /// The minutes of `day` that may have changed in the store, and must be read again.
    stale: MinuteSet,
    /// Whether the session is *scheduled*, which means that a coming round must calculate it.
    is_scheduled: bool,
    /// The minute at which a member turns missing, so that the session must be scheduled again.
    deadline: Option<Minute>,
}

/// A request to calculate one session of a composite.
#[derive(Clone)]
pub(super) struct SessionJob {
    pub session: Session,
    pub composite: Arc<Composite>,
    /// The minutes of the members' series that must be read first, if any.
    pub read: Option<Span>,
}

/// Whose definition of a composite the database holds for the open session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DefinitionOwner {
    /// The definition is this daemon's, or this daemon has yet to register and will replace it.
    Ours,
    /// The definition differs from this daemon's, and its holder is still running.
    Rival,
    /// The store differs from what the tracker knows, and no running holder has a different
    /// definition. The other holder may have stopped, for example. This daemon registers again.
    Abandoned,
}

/// The leader's state of one composite: its definitions, its sessions in memory, and how far it has
/// read the change notes.
pub struct CompositeTracker {
    /// The composite's members and settings in this daemon's config.
    pub composite: Arc<Composite>,
    /// The reason why the composite cannot be calculated, as a message for the operator.
    pub problem: Option<String>,
    /// The row of the newest session that has been calculated.
    pub newest: Option<Row>,
    /// The missing members of the newest session that has any, with the minutes that they lack.
    pub shortfall: Option<(Vec<Symbol>, MinuteSet)>,
    /// The warning of the newest row, if its members' prices are far apart.
    pub price_warning: Option<String>,
    /// The config's composite as a definition. It applies to the open session, and to earlier
    /// sessions that have no recorded definition.
    pub(super) definition: Arc<Definition>,
    /// The definitions that are recorded for the composite's sessions.
    pub(super) definitions: Definitions,
    /// The present minute by the clocks of the members' venues.
    pub(super) now: Minute,
    pub(super) is_registered: bool,
    /// The start of the session that only a delayed member still has open, and the members that
    /// `Holder::request_delayed_session` has already dealt with for that session.
    pub(super) settled_members: (Minute, Vec<Symbol>),
    progress: Progress,
    /// The revision up to which the change notes have been applied to `entries`.
    seen: Option<i64>,
    /// The revision up to which the change notes have been deleted from the store.
    cleared: Option<i64>,
    /// The presumed minutes as last read from the store, by the member's name.
    presumed: BTreeMap<String, MinuteSet>,
    /// The tracked sessions, by the minute at which each session ends.
    entries: BTreeMap<Minute, TrackedSession>,
}

impl CompositeTracker {
    pub(super) fn new(composite: Arc<Composite>) -> Self {
        Self {
            problem: None,
            newest: None,
            shortfall: None,
            price_warning: None,
            definition: Definition::of_composite(&composite),
            definitions: Definitions::default(),
            now: Span::ALL_TIME.start,
            is_registered: false,
            settled_members: Default::default(),
            progress: Progress::default(),
            seen: None,
            cleared: None,
            presumed: BTreeMap::new(),
            entries: BTreeMap::new(),
            composite,
        }
    }

    pub(super) const fn revision(&self) -> i64 {
        self.progress.revision
    }

    /// Returns whether `stored` lists exactly the config's members, with the same prices. `stored`
    /// must be sorted by member.
    pub(super) fn has_members(&self, stored: &[Membership]) -> bool {
        let own = self.composite.members.iter().map(|it| (&*it.symbol, it.price.name()));
        own.eq(stored.iter().map(|it| (&*it.member, &*it.price)))
    }

    /// Updates the tracker with what the store says of the composite at the start of a round.
    ///
    /// The tracker starts afresh if the composite has a problem, or if the tracker's state does not
    /// match the store. Otherwise it schedules the sessions whose deadline has come, and drops the
    /// ended sessions that wait for nothing.
    pub(super) fn follow(
        &mut self,
        progress: Progress,
        members: &[Membership],
        claim: DefinitionOwner,
        now: Minute,
    ) {
        let name = self.composite.symbol.escape_debug();
        let problem = match &progress.origin {
            Some(other) if *other != origin() => Some(format!(
                "this name has stored bars from {other}; choose another, or remove them with `vwapd forget --symbol {name}`"
            )),
            Some(_) if claim == DefinitionOwner::Rival => Some(
                "another daemon has given it other members or settings; give both the same config"
                    .to_owned(),
            ),
            _ => None,
        };
        // The tracker's state is void if another daemon has changed the registration, the composite
        // has been forgotten, or the database has lost its last writes. It is also void if the
        // clock has gone back, because minutes may have been judged overdue too early.
        let is_lost = !self.has_members(members)
            || claim == DefinitionOwner::Abandoned
            || progress.origin.is_none()
            || Some(progress.revision) < self.seen
            || now < self.now - 1;
        if is_lost || problem.is_some() {
            let is_registered =
                self.is_registered && problem.is_some() && progress.origin == Some(origin());
            *self = Self { is_registered, ..Self::new(self.composite.clone()) };
        }
        self.progress = progress;
        self.problem = problem;
        self.now = now;
        if !self.is_registered || self.problem.is_some() {
            return;
        }
        for entry in self.entries.values_mut() {
            entry.is_scheduled |= entry.deadline.is_some_and(|deadline| deadline <= now);
        }
        self.entries.retain(|_, it| {
            it.is_scheduled || it.deadline.is_some() || it.session.span().end > now
        });
    }

    /// Records the members' presumed minutes, and schedules the sessions in which those minutes
    /// have changed. Call [`Self::follow`] first.
    pub(super) fn take_presumed<'a>(&mut self, members: impl Iterator<Item = &'a Membership>) {
        if !self.is_registered || self.problem.is_some() {
            return;
        }
        for Membership { member, presumed, .. } in members {
            let before = self.presumed.insert(member.clone(), presumed.clone()).unwrap_or_default();
            for run in before.without(presumed).union(&presumed.without(&before)).spans() {
                self.look_at(*run);
            }
        }
    }

    pub(super) const fn must_register(&self) -> bool {
        !self.is_registered && self.problem.is_none()
    }

    /// Returns whether the store may have change notes that the tracker has not seen.
    pub(super) fn has_news(&self) -> bool {
        self.is_registered && self.problem.is_none() && self.seen != Some(self.revision())
    }

    /// Schedules the sessions that new change notes touch. `changes` must have been read after the
    /// call of [`Self::follow`].
    ///
    /// Returns the spans of the notes that are longer than [`SHORT_CHANGE_MINUTES`]. The caller
    /// must read the stored rows in those spans and pass them to [`Self::look_at_rows`].
    pub(super) fn take_changes(&mut self, changes: &[MemberChange]) -> MinuteSet {
        let seen = self.seen.replace(self.revision());
        let new = || changes.iter().filter(|change| Some(change.last_revision) > seen);
        // If no note has the revision after `seen`, another daemon has deleted notes that this
        // tracker never saw. Read the tracked sessions again, and register again, because the notes
        // may have concerned sessions that are not tracked.
        if seen.is_some_and(|seen| new().all(|change| change.first_revision > seen + 1)) {
            for entry in self.entries.values_mut() {
                entry.day = None;
                entry.is_scheduled = true;
            }
            self.is_registered = false;
        }
        let mut long = MinuteSet::default();
        for &MemberChange { span, .. } in new() {
            match span.len() > SHORT_CHANGE_MINUTES {
                true => long.insert(span),
                false => self.look_at(span),
            }
            for entry in self.entries.values_mut() {
                let part = span.intersect(entry.session.span());
                if !part.is_empty() {
                    entry.stale.insert(part);
                    entry.is_scheduled = true;
                }
            }
        }
        long
    }

    /// Splits the sessions that `span` touches by definition. Returns the span of each part, with
    /// the composite's members and settings in that part.
    pub(super) fn parts(&self, span: Span) -> Vec<(Span, Arc<Composite>)> {
        let mut all = self.definitions.clone();
        all.apply(DefinitionEdit::Fill(Stretch {
            span: Span::ALL_TIME,
            definition: self.definition.clone(),
        }));
        let part = |Stretch { span, definition }| match definition == self.definition {
            true => Some((span, self.composite.clone())),
            false => Some((span, definition.composite(&self.composite.symbol)?)),
        };
        all.parts(span).into_iter().filter_map(part).collect()
    }

    /// Schedules each session that `span` touches.
    pub(super) fn look_at(&mut self, span: Span) {
        // Nearly every change lies in the open session, which is already tracked.
        let open = self
            .entries
            .values_mut()
            .next_back()
            .filter(|it| it.session.span().intersect(span) == span);
        if let Some(entry) = open
            .filter(|_| self.definitions.current().is_some_and(|it| it.span.contains(span.start)))
        {
            entry.is_scheduled = true;
            return;
        }
        for (sessions, composite) in self.parts(span) {
            let mut start = sessions.start;
            while start < sessions.end {
                let session = composite.vwap.calendar.session_at(start.start());
                self.look_at_session(session, &composite);
                start = session.span().end;
            }
        }
    }

    /// Schedules the sessions of these rows, which may be the composite's rows or its members'.
    pub(super) fn look_at_rows(&mut self, rows: &[StoredRow]) {
        let parts = self.parts(Span::ALL_TIME);
        for row in rows {
            for (sessions, composite) in &parts {
                let session = composite.vwap.calendar.session_at(row.calculation_timestamp);
                if sessions.contains(row.minute()) && row.is_of(session) {
                    self.look_at_session(session, composite);
                }
            }
        }
    }

    fn look_at_session(&mut self, session: Session, composite: &Arc<Composite>) {
        let new = || TrackedSession {
            session,
            composite: composite.clone(),
            day: None,
            stale: MinuteSet::default(),
            is_scheduled: true,
            deadline: None,
        };
        self.entries.entry(session.span().end).or_insert_with(new).is_scheduled = true;
    }

    /// Returns a job for each scheduled session, newest first.
    pub(super) fn jobs(&self) -> impl Iterator<Item = SessionJob> {
        self.entries.values().rev().filter(|entry| entry.is_scheduled).map(
            |&TrackedSession { session, ref composite, ref day, ref stale, .. }| SessionJob {
                session,
                composite: composite.clone(),
                read: if day.is_some() { stale.bounds() } else { Some(session.span()) },
            },
        )
    }

    /// Calculates the job's session, and adds to `batch` whatever must change in the store, with
    /// the events of the crossings that are young enough to send.
    ///
    /// `series` holds each member's series for `job.read`. `host` is the present time by the
    /// host's clock.
    pub(super) fn calculate<'a>(
        &mut self,
        job: &SessionJob,
        series: impl Iterator<Item = &'a Series>,
        rows: &SessionRows,
        watches: &[Arc<Watch>],
        host: Time,
        batch: &mut Batch,
    ) {
        let SessionJob { session, read, ref composite } = *job;
        let now = self.now;
        let stored = |name: &Symbol| rows.own.get(name).copied();
        let Some(entry) = self.entries.get_mut(&session.span().end) else { return };
        let day =
            entry.day.get_or_insert_with(|| CompositeSession::new(composite.clone(), session));
        if let Some(span) = read {
            day.replace(span, series);
        }
        let member_rows = || composite.members.iter().map(|member| stored(&member.symbol));
        let is_doubted =
            member_rows().map(|row| row.is_some_and(|row| !row.is_complete())).collect();
        let presumed = composite
            .members
            .iter()
            .map(|it| self.presumed.get(&*it.symbol).cloned().unwrap_or_default());
        let evidence = MemberEvidence { presumed: presumed.collect(), is_doubted, now };
        let indicator = composite.vwap.indicators(COMPOSITE_VENUE).remove(0);
        let (standing, row) = day.row(&indicator, &evidence);
        let revision = Some(self.progress.revision);
        // The deliverer knows only the present members, so the age of an event goes by their clock,
        // even in a session that had other members.
        let market_minute = self.composite.market_minute(now);
        for found in day.crossings(watches, &indicator, &evidence, rows.previous_vwap(composite)) {
            batch.events.extend(found.into_event(&composite.symbol, revision, market_minute, host));
        }
        let price_warning = day.price_warning();
        let shortfall =
            (!standing.is_complete()).then(|| (standing.missing.clone(), day.overdue(&evidence)));
        entry.stale = MinuteSet::default();
        entry.is_scheduled = false;
        entry.deadline = standing.deadline;

        let symbol = &composite.symbol;
        let old = stored(&composite.symbol);
        let lacks_nothing = standing.missing.is_empty();
        // Keep a closed, complete row although a member is missing. Any change to the bars would
        // have marked the row incomplete, so retention must have deleted them.
        if old.is_some_and(is_finished) && !lacks_nothing {
            return;
        }
        // Write no incomplete row for a closed session of which no member has a row. The few bars
        // of such a session were only stored to fill the next session's rolling windows.
        let has_closed = session.span().end <= composite.market_minute(now);
        if old.is_none() && !lacks_nothing && has_closed && member_rows().all(|row| row.is_none()) {
            return;
        }
        let until = if lacks_nothing {
            Some(standing.until)
        } else {
            row.as_ref().map(|row| row.minute() + 1)
        };
        if let Some(until) =
            until.filter(|it| *it > session.span().start && Some(*it) > self.progress.resume_from)
        {
            self.progress.resume_from = Some(until);
            batch.resume.push((symbol.clone(), until));
        }
        match (&row, old) {
            (Some(row), Some(old)) if is_stored_as(row, old) => {}
            (Some(row), _) => {
                let definition = self.definition.clone();
                self.definitions
                    .apply(DefinitionEdit::Fill(Stretch { span: session.span(), definition }));
                batch.definitions.extend(
                    self.definitions.take_unsaved().into_iter().map(|edit| (symbol.clone(), edit)),
                );
                // The store replaces a row with other session times only if that row is open at
                // `now`. Only the present definition may do so, so other rows get the end of time
                // as their `now`.
                let is_present = Arc::ptr_eq(composite, &self.composite);
                let now = if is_present { row.now } else { Span::ALL_TIME.end };
                batch.rows.push(Row { revision, now, ..row.clone() });
            }
            (None, Some(_)) if lacks_nothing || member_rows().all(|row| row.is_none()) => {
                batch.edit(symbol.clone(), Edit::DeleteRow(indicator, session));
            }
            (None, Some(old)) if old.is_complete() => {
                batch.edit(symbol.clone(), Edit::MarkIncomplete(Span::single(old.minute()), None));
            }
            (None, _) => {}
        }
        let shown = self.newest.as_ref().map(|newest| newest.session.date);
        if shown == Some(session.date) || row.is_some() && shown < Some(session.date) {
            self.newest = row;
            self.price_warning = price_warning;
        }
        if shown <= Some(session.date)
            && self.newest.as_ref().is_none_or(|row| row.complete || shortfall.is_some())
        {
            self.shortfall = shortfall;
        }
    }

    /// Schedules the session before a newly read open session, if its VWAP is watched and it has no
    /// row. The members may have stored its bars before the composite was registered.
    pub(super) fn ask_for_previous(
        &mut self,
        job: &SessionJob,
        rows: &SessionRows,
        watches: &[Arc<Watch>],
    ) {
        let span = job.session.span();
        let symbol = &job.composite.symbol;
        let is_watched = watches.iter().any(|watch| watch.needs_previous_session(symbol));
        let has_row = rows.previous_row(symbol).is_some();
        if is_watched && !has_row && job.read == Some(span) && span.contains(self.now) {
            self.look_at(Span::single(span.start - 1));
        }
    }

    /// Schedules the tracked session after `session`, whose `previous_vwap` may have changed.
    pub(super) fn look_after(&mut self, session: Session) {
        if let Some((_, next)) = self.entries.range_mut(session.span().end + 1..).next() {
            next.is_scheduled = true;
        }
    }

    /// Schedules the session of `minute` for a new search for crossings, because an event of that
    /// minute was not queued.
    pub(super) fn lost_event(&mut self, minute: Minute) {
        for entry in self.entries.values_mut().filter(|it| it.session.span().contains(minute)) {
            entry.day.iter_mut().for_each(CompositeSession::forget_crossings);
            entry.is_scheduled = true;
        }
    }

    /// Returns the revision up to which the change notes can be deleted. Returns `None` while a
    /// session is scheduled, or if the same revision was returned last time.
    pub(super) fn take_finished(&mut self) -> Option<i64> {
        let seen = self.seen.filter(|_| self.jobs().next().is_none())?;
        (self.cleared.replace(seen) != Some(seen)).then_some(seen)
    }
}

/// Returns whether `old` already has the minute, values and metadata of `row`.
fn is_stored_as(row: &Row, old: &StoredRow) -> bool {
    let is_same = |write: fn(&Row, &mut String), stored: &Value| {
        let mut text = String::new();
        write(row, &mut text);
        serde_json::from_str::<Value>(&text).is_ok_and(|value| value == *stored)
    };
    old.minute() == row.minute()
        && is_same(Row::write_value_data, &old.value_data)
        && is_same(Row::write_metadata, &old.metadata)
}
