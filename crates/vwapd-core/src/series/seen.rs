//! This file calculates records *as seen*: each from the bars as they were stored when its own bar
//! first arrived, without a later correction or a gap that was filled afterwards.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::versions::Unchanged;
use super::{
    BarVersions, Beliefs, Evaluation, MinuteRecord, Moment, RecordScope, Series, make_records,
};
use crate::composite::{Composite, MemberSeries, combine};
use crate::market::{Minute, MinuteSet, Span};

/// The past of a symbol or a composite over some span.
#[derive(Clone, Debug)]
pub enum Past {
    Symbol(BarVersions),
    /// The versions are those of the members, in their order. They must reach past the span by the
    /// members' longest patience.
    Composite(Arc<Composite>, Vec<BarVersions>),
}

/// An interval that has had a bar, and the moment at which its record was first published.
#[derive(Clone, Copy, Debug)]
pub struct Publication {
    scope: RecordScope,
    /// The minute of the bar whose arrival made the publication.
    minute: Minute,
    pub moment: Moment,
}

impl Past {
    /// Returns the publications in the scope, oldest interval first.
    ///
    /// An interval was published once it had a bar and was seen to have ended. It was seen to have
    /// ended when the bar of its last minute arrived, or any later bar of the scope. Without such a
    /// bar, it counts as published with its last bar, but not before its end.
    pub fn publications(&self, scope: RecordScope) -> Vec<Publication> {
        let arrivals = match self {
            Self::Symbol(versions) => Vec::from_iter(versions.arrivals(scope.span)),
            Self::Composite(composite, members) => pooled_arrivals(composite, members, scope.span),
        };
        let mut publications = vec![];
        // The first arrival among the minutes after the current interval.
        let mut first_later: Option<(Moment, Minute)> = None;
        let is_same_interval =
            |a: &(Minute, _), b: &(Minute, _)| scope.interval_at(a.0).contains(b.0);
        for own in arrivals.chunk_by(is_same_interval).rev() {
            let span = scope.interval_at(own[0].0);
            let by_moment = || own.iter().map(|&(minute, moment)| (moment, minute));
            let first = by_moment().fold((own[0].1, own[0].0), Ord::min);
            let closing = by_moment().filter(|(_, minute)| *minute == span.last());
            let (moment, minute) = match closing.chain(first_later).min() {
                Some(ended) => ended.max(first),
                None => {
                    let (moment, minute) = by_moment().fold(first, Ord::max);
                    (moment.map(|time| time.max(span.end.start())), minute)
                }
            };
            publications.push(Publication { scope: RecordScope { span, ..scope }, minute, moment });
            first_later = Some(first_later.map_or(first, |later| later.min(first)));
        }
        publications.reverse();
        publications
    }

    fn as_of(&self, moment: Moment, span: Span, unchanged: &mut Unchanged) -> Series {
        match self {
            Self::Symbol(versions) => versions.as_of(moment, span, unchanged),
            Self::Composite(composite, members) => {
                let series =
                    Vec::from_iter(members.iter().map(|it| it.as_of(moment, span, unchanged)));
                let none = MinuteSet::default();
                let member = |(member, series)| MemberSeries::new(member, series, &none, false);
                combine(&Vec::from_iter(composite.members.iter().zip(&series).map(member)), span)
            }
        }
    }
}

/// Returns each minute in `span` for which some member has had a bar, with the moment at which the
/// composite first had that minute.
///
/// That is the moment of the last member's bar, leaving out a bar that came after the composite had
/// stopped waiting for it. The wait for a member has ended once some member has stored the bar that
/// closes when that member's patience runs out.
fn pooled_arrivals(
    composite: &Composite,
    members: &[BarVersions],
    span: Span,
) -> Vec<(Minute, Moment)> {
    let mut earliest = BTreeMap::<Minute, Moment>::new();
    for (minute, moment) in members.iter().flat_map(|it| it.arrivals(Span::since(span.start))) {
        earliest.entry(minute).and_modify(|first| *first = moment.min(*first)).or_insert(moment);
    }
    let arrival = |(&minute, &first): (&Minute, &Moment)| {
        let awaited = composite.members.iter().zip(members).filter_map(|(member, versions)| {
            let (_, moment) = versions.arrivals(Span::single(minute)).next()?;
            let deadline = earliest.range(minute + member.patience..).next();
            Some(deadline.map_or(moment, |(_, deadline)| moment.min(*deadline)))
        });
        // A minute that every member lacked at its deadline was published only when it was filled.
        (minute, awaited.fold(first, Moment::max))
    };
    earliest.range(..span.end).map(arrival).collect()
}

/// An evaluation of the bars as they were at some moment. It serves every other moment at which
/// those bars were the same, so a run of records without a correction costs O(1) each.
#[derive(Clone, Debug)]
pub struct SeenEvaluation {
    evaluation: Evaluation,
    /// The first minute that has not been added.
    until: Minute,
    unchanged: Unchanged,
}

impl SeenEvaluation {
    /// `evaluation` must be new, and `start` is the first minute that will be added.
    pub fn new(evaluation: Evaluation, start: Minute) -> Self {
        Self { evaluation, until: start, unchanged: Unchanged::default() }
    }

    pub const fn evaluation(&self) -> &Evaluation {
        &self.evaluation
    }

    /// Returns whether the minutes that have been added were the same at `moment`.
    pub fn holds_at(&self, moment: Moment) -> bool {
        self.unchanged.holds_at(moment)
    }

    /// Adds the minutes up to `end` as they were at `moment`, at which the evaluation must hold.
    pub fn advance(&mut self, past: &Past, moment: Moment, end: Minute) {
        let span = Span::new(self.until, end);
        if !span.is_empty() {
            self.evaluation.advance(&past.as_of(moment, span, &mut self.unchanged), span);
            self.until = end;
        }
    }

    /// See [`Evaluation::forget_old_gaps`].
    pub fn forget_old_gaps(&mut self) {
        self.evaluation.forget_old_gaps();
    }

    /// Adds the minutes up to the end of a publication's interval, and calls `each` with the record
    /// as it was published. The evaluation must hold at the publication's moment, and `beliefs` must
    /// be of that moment.
    pub fn publish(
        &mut self,
        past: &Past,
        beliefs: &Beliefs,
        Publication { scope, minute, moment }: Publication,
        mut each: impl FnMut(MinuteRecord),
    ) {
        self.advance(past, moment, scope.span.start);
        let series = past.as_of(moment, scope.span, &mut self.unchanged);
        let known_at = moment.map(|time| (scope.span.start, time));
        make_records(&mut self.evaluation, &series, known_at.as_slice(), scope, |record| {
            let known = &record.known.without(beliefs.unknown_for(minute));
            each(record.with_known(known));
        });
        self.until = scope.span.end;
    }
}
