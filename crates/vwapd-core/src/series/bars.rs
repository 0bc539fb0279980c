//! This file defines [`Series`], which holds one symbol's bars and its known minutes.

use std::collections::BTreeMap;

use crate::market::{Candle, Minute, MinuteSet, Source, Span};
use crate::vwap::CumulativeVwap;

/// The totals of the bars that a composite's members have for one minute. A composite's cumulative
/// VWAPs add these totals instead of the merged candle, which has lost each member's own price.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PooledMinute {
    /// The volume-weighted sums over the members' bars.
    pub sums: CumulativeVwap,
    /// Whether a member's bar lacked its traded price, so that its typical price was used.
    pub is_estimated: bool,
}

/// One symbol's final 1-minute bars over some span, and what is known of the other minutes.
///
/// These terms describe the state of a minute throughout vwapd:
///
/// - A minute is *quiet* if there is evidence that the venue has no bar for it.
/// - A minute is *known* if it has a final bar or is quiet.
/// - A minute is *missing* if it is not known. A value that covers a missing minute is incomplete.
/// - A minute is *overridden* if an operator has replaced its bar or has made it quiet. Nothing that
///   the venue or a file says changes such a minute.
///
/// A minute that has a bar can still be missing, in two cases: a daemon doubts the bar (see
/// [`LiveCoverage::doubted`](super::LiveCoverage::doubted)), or the series is a composite's and the
/// minute is not known for every member.
#[derive(Clone, Debug, Default)]
pub struct Series {
    /// The valid bars, oldest first, with at most one bar for each minute.
    bars: Vec<(Candle, Source)>,
    /// The minutes that have a final bar or are quiet.
    known: MinuteSet,
    /// The minutes in which trades were seen before any final bar arrived.
    traded: MinuteSet,
    overridden: MinuteSet,
    /// For a composite, the totals that enter its values in place of each bar. The map is empty for
    /// any other symbol.
    pools: BTreeMap<Minute, PooledMinute>,
}

impl Series {
    /// Builds a series from bars in any order, and from the minutes that are recorded as `quiet`.
    ///
    /// If two bars have the same minute, the later bar in the list is kept. An invalid bar is
    /// dropped, and its minute is missing unless it also has a valid bar. `traded` holds the
    /// minutes in which trades were seen. They do not count as quiet, even if `quiet` includes
    /// them.
    pub fn new(mut bars: Vec<(Candle, Source)>, quiet: MinuteSet, traded: MinuteSet) -> Self {
        let mut known = quiet;
        known.remove_all(&traded);
        for (invalid, _) in bars.extract_if(.., |(bar, _)| bar.validate_minute_bar().is_err()) {
            known.remove(Span::single(invalid.minute()));
        }
        let mut series = Self { bars, known, traded, ..Self::default() };
        series.sort();
        series.known.insert_all(&series.minutes_with_bars());
        series
    }

    /// Builds a composite's series from its `minutes`, which must come oldest first. `known` is
    /// used as given, so a minute that has a bar may still be missing.
    pub(crate) fn pooled(
        minutes: impl Iterator<Item = (Candle, Source, PooledMinute)>,
        known: MinuteSet,
    ) -> Self {
        let (bars, pools) =
            minutes.map(|(bar, source, pool)| ((bar, source), (bar.minute(), pool))).unzip();
        Self { bars, known, pools, ..Self::default() }
    }

    /// Returns the members' totals for the minute of `bar`, if this is a composite's series.
    #[inline]
    pub(super) fn pool(&self, bar: &Candle) -> Option<&PooledMinute> {
        self.pools.get(&bar.minute())
    }

    /// Replaces the bars and the states of the minutes in `span` with those of `newer`. A
    /// composite's pooled totals are not replaced.
    pub fn replace(&mut self, span: Span, newer: &Self) {
        let index = |minute| self.bars.partition_point(|(bar, _)| bar.minute() < minute);
        let range = index(span.start)..index(span.end.max(span.start));
        self.bars.splice(range, newer.bars(span).iter().copied());
        for (own, newer) in [
            (&mut self.known, &newer.known),
            (&mut self.traded, &newer.traded),
            (&mut self.overridden, &newer.overridden),
        ] {
            own.remove(span);
            own.insert_all(&newer.within(span));
        }
    }

    /// Sorts the bars by time. Of several bars for one minute, it keeps the bar that was added
    /// last.
    fn sort(&mut self) {
        if !self.bars.is_sorted_by(|(a, _), (b, _)| a.time < b.time) {
            self.bars.reverse();
            self.bars.sort_by_key(|(bar, _)| bar.time);
            self.bars.dedup_by_key(|(bar, _)| bar.time);
        }
    }

    /// Returns all bars, oldest first.
    pub fn all_bars(&self) -> &[(Candle, Source)] {
        &self.bars
    }

    /// Returns the bars that open in `span`, oldest first.
    pub fn bars(&self, span: Span) -> &[(Candle, Source)] {
        let index = |minute| self.bars.partition_point(|(bar, _)| bar.minute() < minute);
        &self.bars[index(span.start)..index(span.end.max(span.start))]
    }

    pub fn bar(&self, minute: Minute) -> Option<&(Candle, Source)> {
        self.bars(Span::single(minute)).first()
    }

    /// Returns the minutes of the bars that count despite an anomalous price.
    pub fn outliers(&self) -> impl Iterator<Item = Minute> {
        let outliers = self.all_bars().iter().filter(|(_, source)| *source == Source::Outlier);
        outliers.map(|(bar, _)| bar.minute())
    }

    pub fn minutes_with_bars(&self) -> MinuteSet {
        self.bars.iter().map(|(bar, _)| Span::single(bar.minute())).collect()
    }

    /// Returns the minutes that have a final bar or are quiet.
    pub const fn known(&self) -> &MinuteSet {
        &self.known
    }

    /// Returns the minutes in which trades were seen before any final bar arrived.
    pub const fn traded(&self) -> &MinuteSet {
        &self.traded
    }

    pub const fn overridden(&self) -> &MinuteSet {
        &self.overridden
    }

    /// Records that an operator has overridden `minutes`. The series must already have the
    /// overrides' bars and quiet minutes.
    pub fn mark_overridden(&mut self, minutes: &MinuteSet) {
        self.overridden.insert_all(minutes);
    }

    /// Returns the minutes of `span` that are not known.
    pub fn missing(&self, span: Span) -> MinuteSet {
        MinuteSet::from(span).without(&self.known)
    }

    /// Returns whether every minute of `span` is known to have had no bar.
    pub fn is_quiet(&self, span: Span) -> bool {
        self.bars(span).is_empty() && self.missing(span).is_empty()
    }

    /// Adds bars, which must be valid, and marks their minutes as known. A new bar replaces any bar
    /// that its minute already has, unless the minute is overridden.
    pub(super) fn put(&mut self, bars: impl Iterator<Item = (Candle, Source)>) {
        for bar in bars.filter(|(bar, _)| !self.overridden.contains(bar.minute())) {
            self.bars.push(bar);
            self.known.insert(Span::single(bar.0.minute()));
        }
        self.sort();
    }

    /// Removes the bars of `minutes`, except for overrides. A minute that was known stays known, and
    /// so becomes quiet.
    pub(super) fn withdraw(&mut self, minutes: &MinuteSet) {
        let minutes = minutes.without(&self.overridden);
        if !minutes.is_empty() {
            self.bars.retain(|(bar, _)| !minutes.contains(bar.minute()));
        }
    }

    /// Marks `minutes` as known, which makes each of them quiet unless it has a bar.
    pub fn mark_known(&mut self, minutes: &MinuteSet) {
        self.known.insert_all(minutes);
    }

    /// Marks `minutes` as missing, even if they have a bar. The bars stay in the series.
    pub fn doubt(&mut self, minutes: &MinuteSet) {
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
