//! The VWAP between two instants: an anchor at the first, read at the second.

use super::{Doubt, Evaluation, Series, is_complete};
use crate::indicator::{IndicatorValue, VwapSettings};
use crate::market::{Candle, Minute, MinuteSet, Span, Time};
use crate::vwap::{Anchor, AnchorKind};

/// The longest span that may be asked for. `vwapd_between` has the same limit.
pub const LONGEST_SPAN_DAYS: i64 = 1096;
/// Of more runs of missing minutes than this, only the minutes are counted.
const LISTED_GAPS: usize = 1000;

/// The minutes whose bars open at or after `from` and have closed by `to`.
pub fn span_between(from: Time, to: Time) -> Span {
    let start = Minute::at_or_after(from);
    Span::new(start, Minute::containing(to).max(start))
}

/// What the bars of a span add up to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SpanValue {
    /// `None` until some volume has traded.
    pub value: Option<IndicatorValue>,
    pub volume: f64,
    pub bars: u64,
    pub complete: bool,
}

/// A span's value, over one piece of the span after another. Its size does not depend on the span's.
#[derive(Clone, Debug)]
pub struct SpanEvaluation {
    evaluation: Evaluation,
    /// The pieces so far.
    span: Span,
    volume: f64,
    bars: u64,
    gaps: MinuteSet,
    missing_minutes: i64,
}

impl SpanEvaluation {
    /// Takes the band method and price from `settings`.
    pub fn new(settings: &VwapSettings, start: Minute) -> Self {
        let anchor = Anchor { name: "span".into(), kind: AnchorKind::Since(start.start()) };
        Self {
            evaluation: Evaluation::new(VwapSettings {
                anchors: vec![anchor],
                rolling: vec![],
                ..settings.clone()
            }),
            span: Span::new(start, start),
            volume: 0.0,
            bars: 0,
            gaps: MinuteSet::default(),
            missing_minutes: 0,
        }
    }

    /// The minutes that have been added.
    pub const fn span(&self) -> Span {
        self.span
    }

    /// Adds the minutes of `series` up to `end`, and calls `each` with the value after every bar.
    pub fn advance(
        &mut self,
        mut series: Series,
        end: Minute,
        mut each: impl FnMut(&Candle, SpanValue),
    ) {
        let piece = Span::new(self.span.end, end.max(self.span.end));
        let missing = series.missing(piece);
        if !self.gaps.is_empty() {
            // No later value is complete, so the evaluation need not remember which minutes are known.
            series.doubt(&piece.into());
        }
        self.missing_minutes += missing.count();
        self.gaps.insert_all(&missing);
        if let Some(unlisted) = self.gaps.spans().get(LISTED_GAPS) {
            self.gaps.remove(Span::new(unlisted.start, piece.end));
        }
        let Self { evaluation, span, volume, bars, .. } = self;
        evaluation.advance_with(&series, piece, |candle, evaluation| {
            *volume += candle.volume;
            *bars += 1;
            let so_far = Span::new(span.start, candle.minute() + 1);
            each(candle, value_of(evaluation, so_far, *volume, *bars, Doubt::None));
        });
        span.end = piece.end;
    }

    /// Returns the value of all the minutes that have been added.
    pub fn value(&self, doubt: Doubt) -> SpanValue {
        value_of(&self.evaluation, self.span, self.volume, self.bars, doubt)
    }

    /// The first runs of missing minutes.
    pub const fn gaps(&self) -> &MinuteSet {
        &self.gaps
    }

    pub const fn missing_minutes(&self) -> i64 {
        self.missing_minutes
    }
}

#[inline]
fn value_of(
    evaluation: &Evaluation,
    span: Span,
    volume: f64,
    bars: u64,
    doubt: Doubt,
) -> SpanValue {
    // The anchor follows the session.
    let value = evaluation.calculator().values().nth(1).flatten();
    let overrides = evaluation.overridden().count_within(span);
    SpanValue {
        value: value.map(|value| IndicatorValue { overrides, ..value }),
        volume,
        bars,
        complete: is_complete(evaluation.known(), doubt, span, span.end),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Source;

    #[test]
    fn a_span_full_of_holes_counts_them_all_and_lists_the_first() {
        let mut span = SpanEvaluation::new(&VwapSettings::default(), Minute(0));
        for piece in Span::new(Minute(0), Minute(9000)).chunks(900) {
            let bar = |at: Minute| (Candle::new(at.start(), 2.0, 2.0, 2.0, 2.0, 3.0), Source::File);
            let bars = piece.minutes().step_by(2).map(bar).collect();
            let series = Series::new(bars, MinuteSet::default(), MinuteSet::default());
            span.advance(series, piece.end, |_, so_far| {
                assert_eq!(so_far.complete, so_far.bars == 1);
            });
        }
        let SpanValue { value, volume, bars, complete } = span.value(Doubt::None);
        assert_eq!((value.unwrap().vwap, volume, bars, complete), (2.0, 13_500.0, 4500, false));
        assert_eq!((span.missing_minutes(), span.gaps().spans().len()), (4500, LISTED_GAPS));
    }
}
