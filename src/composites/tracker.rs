//! One composite: which of its sessions must be calculated again, and what to store of each. Pure.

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

use super::session::{CompositeSession, MemberEvidence};
use super::tables::{MemberChange, Membership};
use crate::store::StoredRow;

/// Of a longer change, only the sessions that have some row are calculated.
const SHORT_CHANGE_MINUTES: i64 = 3 * 1440;

pub fn origin() -> Origin {
    Origin::new(COMPOSITE_VENUE, None)
}

/// A session that is in memory, or must be calculated, or both.
struct TrackedSession {
    session: Session,
    /// As the session's own definition has it.
    composite: Arc<Composite>,
    day: Option<CompositeSession>,
    /// The minutes of `day` that the store may have otherwise.
    stale: MinuteSet,
    is_due: bool,
    deadline: Option<Minute>,
}

/// A session to calculate, and its minutes to read first.
#[derive(Clone)]
pub(super) struct SessionJob {
    pub session: Session,
    pub composite: Arc<Composite>,
    pub read: Option<Span>,
}

/// Whose definition of a composite the database holds for the open session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DefinitionOwner {
    Ours,
    /// That of another daemon, which is running.
    Rival,
    /// That of another daemon, which has stopped.
    Abandoned,
}

pub struct CompositeTracker {
    /// As the config has it.
    pub composite: Arc<Composite>,
    /// Why it is not calculated.
    pub problem: Option<String>,
    /// The row of its newest session.
    pub newest: Option<Row>,
    /// The config's composite as a definition. It holds for the open session, and for earlier ones that have no other.
    pub(super) definition: Arc<Definition>,
    pub(super) definitions: Definitions,
    /// By the clock of its members' venues.
    pub(super) now: Minute,
    pub(super) is_registered: bool,
    /// The members that need no request for the session which only a delayed member still has open, and its start.
    pub(super) settled_members: (Minute, Vec<Symbol>),
    progress: Progress,
    /// The changes up to this revision are among the entries, and those up to `cleared` are gone from the store.
    seen: Option<i64>,
    cleared: Option<i64>,
    /// By member.
    presumed: BTreeMap<String, MinuteSet>,
    /// By the end of the session.
    entries: BTreeMap<Minute, TrackedSession>,
}

impl CompositeTracker {
    pub(super) fn new(composite: Arc<Composite>) -> Self {
        Self {
            problem: None,
            newest: None,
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

    /// `stored` is sorted by member.
    pub(super) fn has_members(&self, stored: &[Membership]) -> bool {
        let own = self.composite.members.iter().map(|it| (&*it.symbol, it.price.name()));
        own.eq(stored.iter().map(|it| (&*it.member, &*it.price)))
    }

    /// Takes what the store says of it now.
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
        // It has been forgotten, the database has lost its last writes, or a clock that went back has judged wrongly.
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
            entry.is_due |= entry.deadline.is_some_and(|deadline| deadline <= now);
        }
        self.entries
            .retain(|_, it| it.is_due || it.deadline.is_some() || it.session.span().end > now);
    }

    /// Takes the minutes that the members' daemons presume to be quiet. It follows [`Self::follow`].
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

    pub(super) fn has_news(&self) -> bool {
        self.is_registered && self.problem.is_none() && self.seen != Some(self.revision())
    }

    /// Takes the changes in the store, read after [`Self::follow`]. Gives the long spans, for whose sessions
    /// with rows [`Self::look_at_rows`] must be called.
    pub(super) fn take_changes(&mut self, changes: &[MemberChange]) -> MinuteSet {
        let seen = self.seen.replace(self.revision());
        let new = || changes.iter().filter(|change| Some(change.last_revision) > seen);
        // Another daemon has cleared changes that this one never saw, perhaps of sessions that are new to it.
        if seen.is_some_and(|seen| new().all(|change| change.first_revision > seen + 1)) {
            self.entries.values_mut().for_each(|entry| (entry.day, entry.is_due) = (None, true));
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
                    entry.is_due = true;
                }
            }
        }
        long
    }

    /// The sessions that `span` touches, with one entry for each definition.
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

    /// Has each session that `span` touches calculated.
    pub(super) fn look_at(&mut self, span: Span) {
        // Nearly every change is in the open session, which is at hand.
        let open = self
            .entries
            .values_mut()
            .next_back()
            .filter(|it| it.session.span().intersect(span) == span);
        if let Some(entry) = open
            .filter(|_| self.definitions.current().is_some_and(|it| it.span.contains(span.start)))
        {
            entry.is_due = true;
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

    /// Has the sessions of these rows calculated, be they the composite's or its members'.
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
            is_due: true,
            deadline: None,
        };
        self.entries.entry(session.span().end).or_insert_with(new).is_due = true;
    }

    /// Newest first.
    pub(super) fn jobs(&self) -> impl Iterator<Item = SessionJob> {
        self.entries.values().rev().filter(|entry| entry.is_due).map(
            |&TrackedSession { session, ref composite, ref day, ref stale, .. }| SessionJob {
                session,
                composite: composite.clone(),
                read: if day.is_some() { stale.bounds() } else { Some(session.span()) },
            },
        )
    }

    /// Calculates a session, given its members' series of `job.read` and the stored session rows, and adds what must change and its young crossings.
    pub(super) fn calculate<'a>(
        &mut self,
        job: &SessionJob,
        series: impl Iterator<Item = &'a Series>,
        stored: impl Fn(&Symbol) -> Option<&'a StoredRow>,
        watches: &[Arc<Watch>],
        host: Time,
        batch: &mut Batch,
    ) {
        let SessionJob { session, read, ref composite } = *job;
        let now = self.now;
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
        // The deliverer knows only the present members, so their clock ages the events of every session.
        let market_minute = self.composite.market_minute(now);
        for found in day.crossings(watches, &indicator, &evidence) {
            batch.events.extend(found.into_event(&composite.symbol, revision, market_minute, host));
        }
        entry.stale = MinuteSet::default();
        entry.is_due = false;
        entry.deadline = standing.deadline;

        let symbol = &composite.symbol;
        let old = stored(&composite.symbol);
        let lacks_nothing = standing.missing.is_empty();
        // A change to its bars would have marked it, so they have only expired.
        if old.is_some_and(|old| old.is_complete() && old.metadata["closed"] == true)
            && !lacks_nothing
        {
            return;
        }
        // A few bars of a session that no member has a row for are only the warm-up of the next one's windows.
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
                // Only the present definition's rows take the place of an open row with other session times.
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
        }
    }

    /// An event of this minute was not queued, so its session's are found again.
    pub(super) fn lost_event(&mut self, minute: Minute) {
        for entry in self.entries.values_mut().filter(|it| it.session.span().contains(minute)) {
            entry.day.iter_mut().for_each(CompositeSession::forget_crossings);
            entry.is_due = true;
        }
    }

    /// The revision up to which the store's changes can go, once after each time that all are taken in.
    pub(super) fn take_finished(&mut self) -> Option<i64> {
        let seen = self.seen.filter(|_| self.jobs().next().is_none())?;
        (self.cleared.replace(seen) != Some(seen)).then_some(seen)
    }
}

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
