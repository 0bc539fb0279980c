//! One composite: which of its sessions must be calculated again, and what to store of each. Pure.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;

use super::day::{Day, Evidence};
use crate::batch::{Batch, Edit, Progress};
use crate::composite::{COMPOSITE_VENUE, Composite};
use crate::crossing::{Event, FoundEvent, Watch};
use crate::indicator::{Indicator, Row};
use crate::market::{Minute, MinuteSet, Span, Symbol, Time};
use crate::series::{Origin, Series};
use crate::store::{MemberChange, Membership, StoredRow};
use crate::vwap::Session;

/// Of a longer change, only the sessions that have some row are calculated.
const SHORT_CHANGE_MINUTES: i64 = 3 * 1440;

pub fn origin() -> Origin {
    Origin::new(COMPOSITE_VENUE, None)
}

/// A session that is in memory, or must be calculated, or both.
struct Entry {
    session: Session,
    day: Option<Day>,
    /// The minutes of `day` that the store may have otherwise.
    stale: MinuteSet,
    is_due: bool,
    deadline: Option<Minute>,
}

/// A session to calculate, and its minutes to read first.
#[derive(Clone, Copy)]
pub(super) struct Job {
    pub session: Session,
    pub read: Option<Span>,
}

pub struct Tracker {
    pub composite: Arc<Composite>,
    /// Why it is not calculated.
    pub problem: Option<String>,
    /// The row of its newest session.
    pub newest: Option<Row>,
    indicator: Arc<Indicator>,
    pub(super) is_registered: bool,
    progress: Progress,
    /// The changes up to this revision are among the entries, and those up to `cleared` are gone from the store.
    seen: Option<i64>,
    cleared: Option<i64>,
    presumed: Vec<MinuteSet>,
    /// By the start of the session.
    entries: BTreeMap<Minute, Entry>,
}

impl Tracker {
    pub(super) fn new(composite: Arc<Composite>) -> Self {
        Self {
            problem: None,
            newest: None,
            indicator: composite.vwap.indicators(COMPOSITE_VENUE).remove(0),
            is_registered: false,
            progress: Progress::default(),
            seen: None,
            cleared: None,
            presumed: vec![MinuteSet::default(); composite.members.len()],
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
    pub(super) fn follow(&mut self, progress: Progress, members: &[Membership], now: Minute) {
        let name = self.composite.symbol.escape_debug();
        let problem = match &progress.origin {
            Some(other) if *other != origin() => Some(format!(
                "this name has stored bars from {other}; choose another, or remove them with `vwapd forget --symbol {name}`"
            )),
            Some(_) if self.is_registered && !members.is_empty() && !self.has_members(members) => {
                Some(
                    "another daemon has given it other members; give both the same config"
                        .to_owned(),
                )
            }
            _ => None,
        };
        // It has been forgotten, or the database has lost its last writes.
        let is_lost = !self.has_members(members)
            || progress.origin.is_none()
            || Some(progress.revision) < self.seen;
        if is_lost || problem.is_some() {
            let is_registered =
                self.is_registered && problem.is_some() && progress.origin == Some(origin());
            *self = Self { is_registered, ..Self::new(self.composite.clone()) };
        }
        (self.progress, self.problem) = (progress, problem);
        if !self.is_registered || self.problem.is_some() {
            return;
        }
        for (at, Membership { presumed, .. }) in members.iter().enumerate() {
            let before = std::mem::replace(&mut self.presumed[at], presumed.clone());
            for run in before.without(presumed).union(&presumed.without(&before)).spans() {
                self.sessions_in(*run).into_iter().for_each(|session| self.look_at(session));
            }
        }
        for entry in self.entries.values_mut() {
            entry.is_due |= entry.deadline.is_some_and(|deadline| deadline <= now);
        }
        self.entries
            .retain(|_, it| it.is_due || it.deadline.is_some() || it.session.span().end > now);
    }

    pub(super) const fn must_register(&self) -> bool {
        !self.is_registered && self.problem.is_none()
    }

    pub(super) fn has_news(&self) -> bool {
        self.is_registered && self.problem.is_none() && self.seen != Some(self.revision())
    }

    /// Takes the changes in the store, read after [`Self::follow`]. Gives the long spans, for whose sessions
    /// with rows [`Self::look_at`] must be called.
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
                false => {
                    self.sessions_in(span).into_iter().for_each(|session| self.look_at(session))
                }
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

    pub(super) fn sessions_in(&self, span: Span) -> Vec<Session> {
        let calendar = &self.composite.vwap.calendar;
        let first = calendar.session_at(span.start.start());
        let all =
            std::iter::successors(Some(first), |last| Some(calendar.session_at(last.period.end)));
        all.take_while(|session| session.span().start < span.end).collect()
    }

    pub(super) fn look_at(&mut self, session: Session) {
        let new =
            Entry { session, day: None, stale: MinuteSet::default(), is_due: true, deadline: None };
        self.entries.entry(session.span().start).or_insert(new).is_due = true;
    }

    /// Newest first.
    pub(super) fn jobs(&self) -> impl Iterator<Item = Job> {
        self.entries.values().rev().filter(|entry| entry.is_due).map(
            |&Entry { session, ref day, ref stale, .. }| Job {
                session,
                read: if day.is_some() { stale.bounds() } else { Some(session.span()) },
            },
        )
    }

    /// Calculates a session, given its members' series of `job.read` and the stored session rows, and adds what must change.
    pub(super) fn calculate<'a>(
        &mut self,
        job: Job,
        series: impl Iterator<Item = &'a Series>,
        stored: impl Fn(&Symbol) -> Option<&'a StoredRow>,
        now: Minute,
        batch: &mut Batch,
    ) {
        let (Job { session, read }, composite) = (job, &self.composite);
        let Some(entry) = self.entries.get_mut(&session.span().start) else { return };
        let day = entry.day.get_or_insert_with(|| Day::new(composite.clone(), session));
        if let Some(span) = read {
            day.replace(span, series);
        }
        let member_rows = || composite.members.iter().map(|member| stored(&member.symbol));
        let is_doubted =
            member_rows().map(|row| row.is_some_and(|row| !row.is_complete())).collect();
        let (standing, row) =
            day.row(&self.indicator, &Evidence { presumed: &self.presumed, is_doubted, now });
        (entry.stale, entry.is_due, entry.deadline) =
            (MinuteSet::default(), false, standing.deadline);

        let (symbol, old, lacks_nothing) =
            (&composite.symbol, stored(&composite.symbol), standing.missing.is_empty());
        // A change to its bars would have marked it, so they have only expired, or it had other members.
        if old.is_some_and(|old| old.is_complete() && old.metadata["closed"] == true)
            && !lacks_nothing
        {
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
                batch.rows.push(Row { revision: Some(self.progress.revision), ..row.clone() })
            }
            (None, Some(_)) if lacks_nothing || member_rows().all(|row| row.is_none()) => {
                batch.edit(symbol.clone(), Edit::DeleteRow(self.indicator.clone(), session));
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

    /// The young crossings of a session that has just been calculated. `host` is the host's time at `now`.
    pub(super) fn events(
        &mut self,
        session: Session,
        watches: &[Arc<Watch>],
        now: Minute,
        host: Time,
    ) -> Vec<FoundEvent> {
        let day = self.entries.get_mut(&session.span().start).and_then(|entry| entry.day.as_mut());
        let crossings = day.map(|day| day.crossings(watches)).unwrap_or_default();
        let found = crossings.into_iter().filter_map(|(watch, crossing)| {
            let left = Some(watch.expiry(crossing.minute).since(now.start()))
                .filter(|it| !it.is_zero())?;
            let (symbol, indicator) = (self.composite.symbol.clone(), watch.indicator.clone());
            let (event, revision) =
                (Event { symbol, indicator, crossing }, Some(self.progress.revision));
            Some(FoundEvent { watch, event, expires_at: host + left, revision })
        });
        found.collect()
    }

    /// An event of this minute was not queued, so its session's are found again.
    pub(super) fn lost_event(&mut self, minute: Minute) {
        for entry in self.entries.values_mut().filter(|it| it.session.span().contains(minute)) {
            entry.day.iter_mut().for_each(Day::forget_crossings);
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
