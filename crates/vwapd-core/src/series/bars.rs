//! One symbol's bars and known minutes.

use std::collections::BTreeMap;

use crate::market::{Candle, Minute, MinuteSet, Source, Span};
use crate::vwap::CumulativeVwap;

/// The members' bars of one minute, as they enter a value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PooledMinute {
    pub sums: CumulativeVwap,
    pub is_estimated: bool,
}

/// One symbol's final 1-minute bars over some span, and what is known of the other minutes.
#[derive(Clone, Debug, Default)]
pub struct Series {
    /// Valid, oldest first, and one for each minute.
    bars: Vec<(Candle, Source)>,
    /// Minutes that have a bar or are quiet.
    known: MinuteSet,
    traded: MinuteSet,
    /// Of a composite: what enters its values in place of each bar.
    pools: BTreeMap<Minute, PooledMinute>,
}

impl Series {
    /// Takes bars in any order; the later of two for one minute wins. An invalid bar leaves its minute missing.
    /// `traded` are minutes in which trades were seen, so that they cannot be quiet.
    pub fn new(mut bars: Vec<(Candle, Source)>, quiet: MinuteSet, traded: MinuteSet) -> Self {
        let mut known = quiet;
        known.remove_all(&traded);
        for (invalid, _) in bars.extract_if(.., |(bar, _)| bar.validate_minute_bar().is_err()) {
            known.remove(Span::single(invalid.minute()));
        }
        let mut series = Self { bars, known, traded, pools: BTreeMap::new() };
        series.sort();
        series.known.insert_all(&series.minutes_with_bars());
        series
    }

    /// A composite's minutes, oldest first. One with a bar may still be missing.
    pub(crate) fn pooled(
        minutes: impl Iterator<Item = (Candle, Source, PooledMinute)>,
        known: MinuteSet,
    ) -> Self {
        let (bars, pools) =
            minutes.map(|(bar, source, pool)| ((bar, source), (bar.minute(), pool))).unzip();
        Self { bars, known, traded: MinuteSet::default(), pools }
    }

    #[inline]
    pub(super) fn pool(&self, bar: &Candle) -> Option<&PooledMinute> {
        self.pools.get(&bar.minute())
    }

    /// Takes what `newer` has in `span` in place of its own.
    pub fn replace(&mut self, span: Span, newer: &Self) {
        let index = |minute| self.bars.partition_point(|(bar, _)| bar.minute() < minute);
        let range = index(span.start)..index(span.end.max(span.start));
        self.bars.splice(range, newer.bars(span).iter().copied());
        for (own, newer) in [(&mut self.known, &newer.known), (&mut self.traded, &newer.traded)] {
            own.remove(span);
            own.insert_all(&newer.within(span));
        }
    }

    fn sort(&mut self) {
        if !self.bars.is_sorted_by(|(a, _), (b, _)| a.time < b.time) {
            self.bars.reverse();
            self.bars.sort_by_key(|(bar, _)| bar.time);
            self.bars.dedup_by_key(|(bar, _)| bar.time);
        }
    }

    /// Oldest first.
    pub fn all_bars(&self) -> &[(Candle, Source)] {
        &self.bars
    }

    /// The bars that open in `span`, oldest first.
    pub fn bars(&self, span: Span) -> &[(Candle, Source)] {
        let index = |minute| self.bars.partition_point(|(bar, _)| bar.minute() < minute);
        &self.bars[index(span.start)..index(span.end.max(span.start))]
    }

    pub fn bar(&self, minute: Minute) -> Option<&(Candle, Source)> {
        self.bars(Span::single(minute)).first()
    }

    pub fn minutes_with_bars(&self) -> MinuteSet {
        self.bars.iter().map(|(bar, _)| Span::single(bar.minute())).collect()
    }

    /// The minutes that have a bar or are quiet.
    pub const fn known(&self) -> &MinuteSet {
        &self.known
    }

    /// Minutes in which trades were seen before any final bar came.
    pub const fn traded(&self) -> &MinuteSet {
        &self.traded
    }

    pub fn missing(&self, span: Span) -> MinuteSet {
        MinuteSet::from(span).without(&self.known)
    }

    /// Whether every minute of `span` is known to have had no bar.
    pub fn is_quiet(&self, span: Span) -> bool {
        self.bars(span).is_empty() && self.missing(span).is_empty()
    }

    /// Adds valid bars, each in place of any other of its minute.
    pub(super) fn put(&mut self, bars: impl Iterator<Item = (Candle, Source)>) {
        for bar in bars {
            self.bars.push(bar);
            self.known.insert(Span::single(bar.0.minute()));
        }
        self.sort();
    }

    pub(super) fn withdraw(&mut self, minutes: &MinuteSet) {
        if !minutes.is_empty() {
            self.bars.retain(|(bar, _)| !minutes.contains(bar.minute()));
        }
    }

    /// Those of these minutes that have no bar are quiet.
    pub fn mark_known(&mut self, minutes: &MinuteSet) {
        self.known.insert_all(minutes);
    }

    /// These minutes are missing, even if they have a bar.
    pub(super) fn doubt(&mut self, minutes: &MinuteSet) {
        self.known.remove_all(minutes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_invalid_bar_and_a_minute_with_trades_are_missing_whatever_else_is_stored() {
        let bar = |minute, price| {
            (Candle::new(Minute(minute).start(), price, price, price, price, 1.0), Source::Rest)
        };
        let all = Span::new(Minute(0), Minute(5));
        let bars = vec![bar(3, 1.0), bar(1, -1.0), bar(0, 1.0), bar(3, 2.0)];
        let series = Series::new(bars, all.into(), Span::new(Minute(2), Minute(4)).into());
        assert_eq!(series.all_bars(), [bar(0, 1.0), bar(3, 2.0)]);
        assert_eq!(series.missing(all), Span::new(Minute(1), Minute(3)).into());
    }
}
