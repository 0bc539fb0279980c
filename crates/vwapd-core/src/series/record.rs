//! This file makes *minute records*: each bar with every indicator's value as of that bar.
//!
//! [`make_records`] is the only function that makes them, so an export and the HTTP API give the
//! same bits and the same verdicts on completeness.

use super::{Crossing, Doubt, Evaluation, Level, Series, Sides, is_complete};
use crate::indicator::IndicatorValue;
use crate::market::{Candle, Minute, MinuteSet, Span, Time};
use crate::vwap::{Period, Session};

/// The part of a session for which to make records.
#[derive(Clone, Copy, Debug)]
pub struct RecordScope {
    pub session: Session,
    /// The minutes whose bars get a record. They lie within the session.
    pub span: Span,
    /// The length of a record's bar in minutes. Intervals are counted from the session's start.
    pub interval: i64,
}

impl RecordScope {
    /// Returns the scope of a record for each minute of the session.
    pub fn every_minute(session: Session) -> Self {
        Self { session, span: session.span(), interval: 1 }
    }

    /// Returns the part of the scope that lies in the same interval as `minute`.
    pub(super) fn interval_at(&self, minute: Minute) -> Span {
        let start = minute - (minute - self.session.span().start) % self.interval;
        Span::new(start, start + self.interval).intersect(self.span)
    }
}

/// One indicator's part of a record.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub value: Option<IndicatorValue>,
    /// Whether no minute that the value covers is missing. Without a value, only the session's
    /// VWAP can be complete.
    pub is_complete: bool,
}

/// A bar and the values as of that bar.
#[derive(Clone, Copy, Debug)]
pub struct MinuteRecord<'a> {
    pub bar: Candle,
    pub session: Session,
    /// When the bar was first stored, if that is known. For an interval of several bars, this is
    /// the latest of their times.
    pub known_at: Option<Time>,
    /// The end of the bar's interval. Each value needs the minutes up to here.
    until: Minute,
    evaluation: &'a Evaluation,
    pub(super) known: &'a MinuteSet,
}

impl<'a> MinuteRecord<'a> {
    /// Returns a reading for each of `VwapSettings::indicators`, in the same order.
    #[inline]
    pub fn readings(&self) -> impl Iterator<Item = Reading> {
        self.evaluation.calculator().values().enumerate().map(|(index, value)| {
            let value = value.map(|it| it.with_overrides(self.evaluation.overridden(), self.until));
            let of_session = (index == 0).then_some(self.session.period);
            let covers = value.map(|value| value.covers).or(of_session);
            Reading { value, is_complete: covers.is_some_and(|covers| self.knows(covers.span())) }
        })
    }

    /// Returns the closing VWAP of the last earlier session that had a bar, if no minute from that
    /// session's start to this session's start is missing.
    pub fn previous_vwap(&self) -> Option<f64> {
        let previous = self.evaluation.calculator().previous_close()?;
        self.knows(previous.period.span()).then_some(previous.vwap)
    }

    /// Returns how many of the session's bars so far count despite an anomalous price.
    pub fn outliers(&self) -> u32 {
        self.evaluation.calculator().session_outliers()
    }

    /// Returns how many of the session's minutes so far an operator has overridden.
    pub fn overrides(&self) -> u32 {
        let so_far = Span::new(self.session.span().start, self.until);
        self.evaluation.overridden().count_within(so_far)
    }

    /// Calls `found` for each of `levels` of the session's VWAP that this bar has crossed. Call this
    /// for every record in order, with the same `sides` and `levels`.
    pub fn find_crossings(&self, sides: &mut Sides, levels: &[Level], found: impl FnMut(Crossing)) {
        if let Some(value) = self.readings().next().and_then(|reading| reading.value) {
            let knows = |period: Period, _| self.knows(period.span());
            sides.advance(levels, self.session, &value, None, knows, found);
        }
    }

    /// Returns the same record, with its completeness judged by these `known` minutes.
    pub(super) const fn with_known(self, known: &'a MinuteSet) -> Self {
        Self { known, ..self }
    }

    #[inline]
    fn knows(&self, span: Span) -> bool {
        is_complete(self.known, Doubt::None, span, self.until)
    }
}

/// Adds the bars of `series` in the scope to `evaluation`, and calls `each` with the record of
/// every interval that has a bar. The evaluation must have reached the start of the scope.
///
/// `known_at` holds the times at which the bars were first stored, sorted by minute. It may lack a
/// minute, or have several times for a minute.
pub fn make_records(
    evaluation: &mut Evaluation,
    series: &Series,
    mut known_at: &[(Minute, Time)],
    scope: RecordScope,
    mut each: impl FnMut(MinuteRecord),
) {
    let mut next_minutes = series.bars(scope.span).iter().skip(1).map(|(bar, _)| bar.minute());
    let mut unfinished: Option<Candle> = None;
    evaluation.advance_with(series, scope.span, |candle, evaluation| {
        let interval = scope.interval_at(candle.minute());
        let bar = match unfinished.take() {
            Some(earlier) => joined(&earlier, candle),
            None => Candle { time: interval.start.start(), ..*candle },
        };
        if next_minutes.next().is_some_and(|next| next < interval.end) {
            unfinished = Some(bar);
            return;
        }
        let passed = known_at.iter().take_while(|(minute, _)| *minute < interval.end).count();
        let own = known_at[..passed].iter().filter(|(minute, _)| *minute >= interval.start);
        let latest = own.map(|(_, time)| *time).max();
        known_at = &known_at[passed..];
        each(MinuteRecord {
            bar,
            session: scope.session,
            known_at: latest,
            until: interval.end,
            evaluation,
            known: evaluation.known(),
        });
    });
}

/// Returns one bar for the trades of two bars. It has a quote volume only if both have one.
fn joined(earlier: &Candle, later: &Candle) -> Candle {
    Candle {
        high: earlier.high.max(later.high),
        low: earlier.low.min(later.low),
        close: later.close,
        volume: earlier.volume + later.volume,
        quote_volume: earlier.quote_volume.zip(later.quote_volume).map(|(a, b)| a + b),
        ..*earlier
    }
}
