//! This file finds the sessions of a symbol, and the settings with which each was made.

use std::sync::Arc;

use jiff::civil::Date;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::{SavedAnchor, VwapSettings};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::RecordScope;
use vwapd_core::vwap::Session;
use vwapd_engine::definition::{Definition, Definitions};

use crate::query::definitions::{SESSION_MARGIN, load_many_definitions};
use crate::query::stored_present::is_unfinished;
use crate::store::{Store, StoreError};

/// How many symbols' definitions are loaded at once. Where none is recorded, all rows of those
/// symbols are in memory.
const SYMBOLS_AT_ONCE: usize = 16;

/// A symbol or composite whose records are wanted.
#[derive(Clone, Debug)]
pub struct RecordSubject {
    pub symbol: Symbol,
    /// Whether the store shows a definition. Otherwise the subject has that of the caller's config.
    pub is_defined: bool,
    /// Each definition with the minutes whose bars it gets. Together they cover all time.
    periods: Vec<(Span, Arc<Definition>)>,
    /// The saved anchors, each with the minutes in which its rows are stamped. Of two anchors with
    /// one name, the earlier in the list is used.
    saved: Vec<(Span, SavedAnchor)>,
    resume_from: Option<Minute>,
}

/// One session of a subject, with all that is needed to load and calculate it.
#[derive(Clone, Debug)]
pub(super) struct PlannedSession {
    pub symbol: Symbol,
    pub composite: Option<Arc<Composite>>,
    pub settings: Arc<VwapSettings>,
    pub scope: RecordScope,
    /// Whether a daemon may still presume minutes of the session to be quiet.
    pub is_unfinished: bool,
}

impl PlannedSession {
    /// Returns whether both give the same records for the same bars.
    pub fn is_same(&self, other: &Self) -> bool {
        self.scope.session == other.scope.session
            && self.scope.span == other.scope.span
            && self.settings == other.settings
            && self.composite == other.composite
    }
}

impl RecordSubject {
    /// Loads the subjects for the sessions around `span`, in the order of `symbols`. Each symbol
    /// comes with the definition that the caller's config gives it, which is used only where the
    /// store shows no other.
    ///
    /// A saved anchor always counts in the sessions in which it has a row. With `adds_saved`, the
    /// anchors that are saved now count in all other sessions too.
    pub async fn load_all(
        store: &dyn Store,
        symbols: &[(Symbol, Arc<Definition>)],
        span: Span,
        adds_saved: bool,
    ) -> Result<Vec<Self>, StoreError> {
        let span = Span::new(span.start - SESSION_MARGIN, span.end + SESSION_MARGIN)
            .intersect(Span::ALL_TIME);
        let mut subjects = vec![];
        let alike = symbols.chunk_by(|(_, a), (_, b)| a == b);
        for chunk in alike.flat_map(|run| run.chunks(SYMBOLS_AT_ONCE)) {
            let hint = &chunk[0].1;
            let names = Vec::from_iter(chunk.iter().map(|(symbol, _)| symbol.clone()));
            let definitions = load_many_definitions(store, &names, span, hint).await?;
            let subject = |(symbol, definitions): (Symbol, Definitions)| Self {
                symbol,
                is_defined: !definitions.stretches().is_empty(),
                periods: periods(&definitions, hint),
                saved: vec![],
                resume_from: None,
            };
            subjects.extend(names.into_iter().zip(definitions).map(subject));
        }
        let names = Vec::from_iter(symbols.iter().map(|(symbol, _)| symbol.clone()));
        for (index, stamps, anchor) in store.saved_anchor_rows(&names, span).await? {
            subjects[index].saved.push((stamps, anchor));
        }
        for (subject, progress) in subjects.iter_mut().zip(store.progress(&names).await?) {
            subject.resume_from = progress.resume_from;
            if adds_saved {
                subject.saved.extend(progress.anchors.into_iter().map(|it| (Span::ALL_TIME, it)));
            }
        }
        Ok(subjects)
    }

    /// Returns the symbols whose bars the subject's records are made of.
    pub fn sources(&self) -> impl Iterator<Item = &Symbol> {
        let members = self.periods.iter().flat_map(|(_, definition)| definition.members());
        members.map(|member| &member.symbol).chain([&self.symbol])
    }

    /// Returns the first minute for which the subject may be waiting for a member at `present`.
    /// Returns `None` if the subject is no composite.
    pub fn first_awaited(&self, present: Minute) -> Option<Minute> {
        let composites = self.periods.iter().filter_map(|(_, it)| it.composite(&self.symbol));
        composites.map(|composite| composite.due(present)).min()
    }

    /// Returns the date of the session of `minute` under each of the subject's definitions.
    pub fn possible_dates(&self, minute: Minute) -> impl Iterator<Item = Date> {
        self.periods.iter().map(move |(_, it)| it.vwap().calendar.session_at(minute.start()).date)
    }

    /// Returns settings that together have every indicator of the sessions from `first` to `last`.
    pub fn all_settings(&self, first: Date, last: Date) -> Vec<Arc<VwapSettings>> {
        let settings = |(period, definition): &(Span, Arc<Definition>)| {
            let calendar = &definition.vwap().calendar;
            let start = calendar.session_on(first).span().start;
            let span = period.intersect(Span::new(start, calendar.session_on(last).span().end));
            (!span.is_empty()).then(|| self.settings(definition, span))
        };
        self.periods.iter().filter_map(settings).collect()
    }

    /// Returns the sessions that have this date, oldest first. A closed day has none, and a change
    /// of session times can give a date two.
    pub(super) fn sessions_on(&self, date: Date, interval: i64) -> Vec<PlannedSession> {
        let planned = |(period, definition): &(Span, Arc<Definition>)| {
            let session = definition.vwap().calendar.session_on(date);
            let is_planned = session.date == date && session.span().overlaps(*period);
            is_planned.then(|| self.plan(*period, definition, session, interval))
        };
        self.periods.iter().filter_map(planned).collect()
    }

    /// Returns the session in which the bar of `minute` gets its record.
    pub(super) fn session_at(&self, minute: Minute) -> Option<PlannedSession> {
        let (period, definition) = self.periods.iter().find(|(it, _)| it.contains(minute))?;
        let session = definition.vwap().calendar.session_at(minute.start());
        Some(self.plan(*period, definition, session, 1))
    }

    /// Returns the sessions in which the bars of `span` get their records, oldest first.
    pub(super) fn sessions_in(&self, span: Span) -> Vec<PlannedSession> {
        let next = |last: &PlannedSession| {
            let start = Some(last.scope.span.end).filter(|start| *start < span.end)?;
            self.session_at(start).filter(|next| next.scope.span.end > start)
        };
        std::iter::successors(self.session_at(span.start), next).collect()
    }

    fn plan(
        &self,
        period: Span,
        definition: &Definition,
        session: Session,
        interval: i64,
    ) -> PlannedSession {
        PlannedSession {
            symbol: self.symbol.clone(),
            composite: definition.composite(&self.symbol),
            settings: self.settings(definition, session.span()),
            scope: RecordScope { session, span: session.span().intersect(period), interval },
            is_unfinished: is_unfinished(self.resume_from, session),
        }
    }

    /// Returns the settings of `definition` with the saved anchors that count in `span`.
    fn settings(&self, definition: &Definition, span: Span) -> Arc<VwapSettings> {
        let counting = self.saved.iter().filter(|(stamps, _)| stamps.overlaps(span));
        let mut saved = Vec::from_iter(counting.map(|(_, anchor)| anchor.clone()));
        if saved.is_empty() || !definition.members().is_empty() {
            return definition.vwap().clone();
        }
        saved.sort_by(|a, b| a.name.cmp(&b.name));
        saved.dedup_by(|later, kept| later.name == kept.name);
        definition.vwap().with_saved(&saved).into()
    }
}

/// Divides all time among the definitions, so that each stored bar gets exactly one record.
///
/// A definition keeps its sessions to their end, even where the next definition's first session
/// overlaps them. The minutes that belong to no session go to the next definition.
fn periods(definitions: &Definitions, hint: &Arc<Definition>) -> Vec<(Span, Arc<Definition>)> {
    let mut periods = vec![];
    let mut start = Span::ALL_TIME.start;
    let Some((newest, earlier)) = definitions.stretches().split_last() else {
        return vec![(Span::ALL_TIME, hint.clone())];
    };
    for stretch in earlier {
        let end = stretch.definition.vwap().calendar.session_start(stretch.span.end).max(start);
        periods.push((Span::new(start, end), stretch.definition.clone()));
        start = end;
    }
    periods.push((Span::since(start), newest.definition.clone()));
    periods
}
