//! This file keeps a symbol's calculation open after a load, so that the record of a new bar needs
//! no read of the store. It does no I/O.
//!
//! An [`OpenSession`] takes in only the writes that add to the end of the series. For any other
//! write it names the minute from which the symbol must be loaded again, so the rules for known
//! minutes stay with the loader.

use std::sync::Arc;

use vwapd_core::indicator::{Row, VwapSettings};
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span, Symbol, Time};
use vwapd_core::series::{MinuteRecord, Series};
use vwapd_engine::batch::{Edit, StoredBar};

use super::loading::KnownSeries;
use super::now::AsNow;
use super::reader::can_go_on;
use super::subject::{PlannedSession, RecordSubject};
use super::view::RecordView;
use crate::query::stored_present::SessionClaim;

/// A symbol's calculation up to the start of a session.
#[derive(Clone)]
pub struct SessionStart {
    pub(super) planned: PlannedSession,
    pub(super) view: AsNow,
}

impl SessionStart {
    /// Returns the minutes of the session whose bars get a record.
    pub const fn span(&self) -> Span {
        self.planned.scope.span
    }

    /// Returns whether the session depends on an earlier bar that was first stored at `time` or
    /// later, or on an earlier minute whose state can change without a trace.
    pub fn may_have_changed_since(&self, time: Time) -> bool {
        self.view.latest_known_at >= Some(time) || self.view.first_unsettled().is_some()
    }
}

/// A session whose bars have been loaded, but whose records have yet to be made.
pub struct LoadedSession {
    pub(super) subject: Arc<RecordSubject>,
    pub start: SessionStart,
    pub(super) bars: KnownSeries,
    /// Whether no later session of the symbol is wanted.
    pub is_last: bool,
}

impl LoadedSession {
    pub const fn symbol(&self) -> &Symbol {
        &self.start.planned.symbol
    }

    pub const fn settings(&self) -> &Arc<VwapSettings> {
        &self.start.planned.settings
    }

    /// Passes the session's records to `each`, and replaces the session's minutes in `known`.
    pub fn open(self, known: &mut MinuteSet, each: impl FnMut(MinuteRecord)) -> OpenSession {
        let Self { subject, start, bars, .. } = self;
        let scope = start.planned.scope;
        known.remove(scope.session.span());
        known.insert_all(bars.series.known());
        let mut head = start.view.clone();
        head.pass_before(scope, &bars);
        head.make_records(scope, &bars, each);
        let newest = bars.series.bars(scope.span).last();
        let until = newest.map_or(scope.span.start, |(bar, _)| bar.minute() + 1);
        OpenSession { subject, start, head, until }
    }
}

/// One entry of a committed write, reduced to what can bear on a symbol's records.
#[derive(Clone, Copy)]
pub enum WrittenEntry<'a> {
    Bar(&'a StoredBar),
    /// A `vwap` row that the store has kept.
    SessionRow(&'a Row),
    Quiet(Span),
    Traded(Span),
    Missing(&'a MinuteSet),
    Edit(&'a Edit),
    Definition,
    ResumePoint,
}

/// A symbol's calculation up to its newest bar.
pub struct OpenSession {
    subject: Arc<RecordSubject>,
    pub start: SessionStart,
    head: AsNow,
    /// The minute after the session's newest bar, or the session's start if it has no bar.
    until: Minute,
}

impl OpenSession {
    pub const fn settings(&self) -> &Arc<VwapSettings> {
        &self.start.planned.settings
    }

    /// Returns the symbols whose bars the records are made of.
    pub fn sources(&self) -> impl Iterator<Item = &Symbol> {
        self.subject.sources()
    }

    /// Returns the first minute that can turn known or missing without a trace in the store, because
    /// its state depends on a row.
    pub fn first_unsettled(&self) -> Option<Minute> {
        self.head.first_unsettled()
    }

    /// Returns the first minute from which `entries` may have changed the records that have been
    /// made, or `None` if they only add to the end of the series.
    pub fn first_changed(&self, known: &MinuteSet, entries: &[WrittenEntry]) -> Option<Minute> {
        entries.iter().filter_map(|entry| self.changed_by(known, *entry)).min()
    }

    fn changed_by(&self, known: &MinuteSet, entry: WrittenEntry) -> Option<Minute> {
        let first = |minutes: &MinuteSet| minutes.bounds().map(|span| span.start);
        let AsNow { unconfirmed, doubted, .. } = &self.head;
        match entry {
            WrittenEntry::Bar(bar) => Some(bar.candle.minute()).filter(|it| *it < self.until),
            WrittenEntry::SessionRow(row) if self.start.planned.composite.is_some() => {
                Some(row.minute())
            }
            // The daemon's row may count an override before the stream has heard of that override.
            WrittenEntry::SessionRow(row) if !self.has_overrides_of(row) => {
                Some(row.session.span().start)
            }
            WrittenEntry::SessionRow(_) if unconfirmed.is_empty() && doubted.is_empty() => None,
            // A complete row vouches for the session's unconfirmed minutes, and settles its doubts.
            WrittenEntry::SessionRow(row) if row.complete => {
                first(&unconfirmed.without(known).union(doubted).within(row.session.span()))
            }
            WrittenEntry::SessionRow(row) => {
                first(&unconfirmed.intersect(known).within(row.session.span()))
            }
            WrittenEntry::Quiet(span) => {
                let unknown = known.first_absent_from(span.start);
                (unknown < span.end.min(self.until)).then_some(unknown)
            }
            WrittenEntry::Traded(span) | WrittenEntry::Edit(&Edit::DeleteBars(span)) => {
                Some(span.start)
            }
            WrittenEntry::Missing(minutes) => first(&minutes.union(doubted)),
            WrittenEntry::ResumePoint => first(unconfirmed),
            WrittenEntry::Edit(
                Edit::Rebuilt(_) | Edit::RequestReplay(_) | Edit::KeepBehindOverride(..),
            ) => None,
            WrittenEntry::Edit(_) | WrittenEntry::Definition => Some(Span::ALL_TIME.start),
        }
    }

    fn has_overrides_of(&self, row: &Row) -> bool {
        row.session != self.start.planned.scope.session
            || row.value.overrides
                == self.head.evaluation().overridden().count_within(row.session.span())
    }

    /// Takes in a write for which [`Self::first_changed`] found nothing. Passes the records of its
    /// bars to `each`, and adds its known minutes to `known`.
    ///
    /// Returns false if the symbol must be loaded again instead. No record has been passed on then.
    pub fn append(
        &mut self,
        known: &mut MinuteSet,
        entries: &[WrittenEntry],
        known_at: Option<Time>,
        each: impl FnMut(MinuteRecord),
    ) -> bool {
        let mut bars: Vec<(Candle, Source)> = vec![];
        for entry in entries {
            match *entry {
                WrittenEntry::Bar(bar) => bars.push((bar.candle, bar.source)),
                WrittenEntry::Quiet(span) => {
                    known.insert(span);
                    self.head.unconfirmed.remove(span);
                    self.start.view.unconfirmed.remove(span);
                }
                _ => {}
            }
        }
        let minutes = || bars.iter().map(|(bar, _)| bar.minute());
        let Some((first, last)) = minutes().next().zip(minutes().next_back()) else { return true };
        let Some(known_at) = known_at.filter(|_| minutes().is_sorted_by(|a, b| a < b)) else {
            return false;
        };
        if !self.reach(known, first) || last >= self.start.span().end {
            return false;
        }

        let mut scope = self.start.planned.scope;
        scope.span = Span::new(self.until, last + 1);
        let known_at = minutes().map(|minute| (minute, known_at)).collect();
        let mut series = Series::new(bars, known.within(scope.span), MinuteSet::default());
        let unconfirmed = series.missing(scope.span);
        if !(unconfirmed.is_empty() && self.head.unconfirmed.is_empty()) {
            let Some(vouched) = self.vouched(entries, &series) else { return false };
            series.mark_known(&vouched.intersect(scope.span).into());
        }
        known.insert_all(series.known());
        let bars = KnownSeries { series, known_at, unconfirmed, doubted: MinuteSet::default() };
        self.head.make_records(scope, &bars, each);
        self.until = last + 1;
        true
    }

    /// Goes on to the next session if `minute` lies there. Returns false if the minute lies further
    /// ahead, or if the next session has other settings or needs a warm-up.
    fn reach(&mut self, known: &MinuteSet, minute: Minute) -> bool {
        let end = self.start.span().end;
        if minute < end {
            return true;
        }
        let Some(next) = self.subject.session_at(minute) else { return false };
        if !can_go_on(&self.head, &self.start.planned, &next) {
            return false;
        }
        let rest = Span::new(self.until, end);
        let series = Series::new(vec![], known.within(rest), MinuteSet::default());
        self.head.pass(&KnownSeries::new(series, vec![]), None, rest);
        self.start = SessionStart { planned: next, view: self.head.clone() };
        self.until = end;
        true
    }

    /// Returns the minutes that the write's row vouches for, which is an empty span if the write has
    /// no complete row of the session. Returns `None` if the row counts other bars than these.
    fn vouched(&self, entries: &[WrittenEntry], new: &Series) -> Option<Span> {
        let session = self.start.planned.scope.session;
        let row = entries.iter().rev().find_map(|entry| match entry {
            WrittenEntry::SessionRow(row) if row.session == session => Some(row),
            _ => None,
        });
        let Some(row) = row.filter(|row| row.complete) else { return Some(Span::default()) };
        let newest = self.head.evaluation().calculator().newest();
        let earlier = newest.filter(|bar| session.period.contains(bar.time));
        let earlier = earlier.map_or(0, |bar| bar.bars_in_day as usize);
        SessionClaim::of_row(row).vouched(session, |span| earlier + new.bars(span).len())
    }
}
