//! Calculates one VWAP over several symbols' bars, and decides how far that value can go.
//!
//! The members' bars of one minute are added together, each at its own price. Charts show one
//! merged candle for the minute. No value is calculated from the merged candle, because merging
//! loses Σ v·p and σ.
//!
//! [`Series`] defines the terms *known*, *missing* and *quiet*, and
//! [`LiveCoverage`](crate::series::LiveCoverage) defines *presumed*, *doubted* and *due*.

use std::sync::Arc;

use crate::indicator::VwapSettings;
use crate::market::{Candle, Minute, MinuteSet, Source, Span, Symbol};
use crate::series::{Doubt, PooledMinute, Series, is_complete};
use crate::vwap::{BandMethod, CumulativeVwap, Price};

/// The `venue` of a composite's rows and origin.
pub const COMPOSITE_VENUE: &str = "composite";
/// This many of a symbol's newest minutes may still be on their way to the store. It is also the
/// [`Member::patience`] for a member whose data plan has no delay.
pub const MINUTES_IN_TRANSIT: i64 = 2;

/// A *composite* is one VWAP over the bars of several symbols, such as one coin on two venues.
///
/// A composite has session rows under its own name, but no stored bars of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct Composite {
    pub symbol: Symbol,
    /// The members, sorted by name so that not even rounding depends on their order in the config.
    pub members: Vec<Member>,
    /// The settings of the session VWAP. They have no anchors and no rolling windows.
    pub vwap: Arc<VwapSettings>,
}

/// A *member* is one of the symbols whose bars a composite adds up.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    /// The member's stored name, which includes its feed's prefix.
    pub symbol: Symbol,
    /// The price at which this member's bars count.
    pub price: Price,
    /// The member's *patience*: how many minutes after a minute's end the composite waits for that
    /// minute to become known. It is [`MINUTES_IN_TRANSIT`] plus the delay of the data plan.
    pub patience: i64,
}

impl Composite {
    pub fn member_names(&self) -> Vec<Symbol> {
        self.members.iter().map(|member| member.symbol.clone()).collect()
    }

    /// Returns a copy in which all members count at `price`. If the members differ in their prices,
    /// the copy is unchanged.
    #[must_use]
    pub fn with_price(&self, price: Price) -> Self {
        let mut composite = self.clone();
        if self.members.iter().all(|member| member.price == self.vwap.price) {
            composite.members.iter_mut().for_each(|member| member.price = price);
        }
        composite
    }

    /// Returns the composite's *market minute* while the venues' clocks show `now`. That is `now`
    /// less the plan delay of the most delayed member.
    pub fn market_minute(&self, now: Minute) -> Minute {
        (self.due(now) + MINUTES_IN_TRANSIT).min(now)
    }

    /// Returns the first minute that is not yet due for the most delayed member. Every earlier
    /// minute should be known for every member.
    pub fn due(&self, now: Minute) -> Minute {
        now - self.members.iter().map(|member| member.patience).max().unwrap_or(0)
    }
}

/// One member's bars, together with the minutes that a composite may count as known.
pub struct MemberSeries<'a> {
    member: &'a Member,
    series: &'a Series,
    known: MinuteSet,
    doubt: Doubt,
}

impl<'a> MemberSeries<'a> {
    /// Combines a member's stored series with what the member's daemon has reported.
    ///
    /// The `presumed` minutes count as known, except those in which trades were seen. Pass
    /// `is_doubted` if the member's own row is incomplete.
    pub fn new(
        member: &'a Member,
        series: &'a Series,
        presumed: &MinuteSet,
        is_doubted: bool,
    ) -> Self {
        let known = series.known().union(&presumed.without(series.traded()));
        Self { member, series, known, doubt: Doubt::of_row(!is_doubted) }
    }

    /// Returns the member's unknown minutes in `span` for which its patience has run out.
    pub fn overdue(&self, span: Span, now: Minute) -> MinuteSet {
        MinuteSet::from(Span::new(span.start, span.end.min(now - self.member.patience)))
            .without(&self.known)
    }

    /// Returns the minute before which all of the member's minutes in `span` are known and free of
    /// doubt.
    pub fn sure_until(&self, span: Span, now: Minute) -> Minute {
        let unknown = self.known.first_absent_from(span.start).min(span.end);
        let is_overdue = unknown + 1 + self.member.patience <= now;
        let has_gap = unknown < span.end
            && (is_overdue || !self.known.within(Span::new(unknown, span.end)).is_empty());
        // A gap explains why the member's row is incomplete. Without a gap, the member's daemon may
        // doubt any minute, so no minute is sure.
        if self.doubt == Doubt::Unlocated && !has_gap { span.start } else { unknown }
    }
}

/// A composite's *standing* in a span says how far its value goes, which members make the value
/// incomplete, and when that can change through time alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Standing {
    /// The value includes the minutes before this minute. It is the earliest unknown minute among
    /// the members that are not missing, or else the end of the span.
    pub until: Minute,
    /// The *missing members*: those whose own row is incomplete, or that have an unknown minute for
    /// which their patience has run out. The composite does not wait for a missing member.
    pub missing: Vec<Symbol>,
    /// The minute at which the next member turns missing, unless more of its minutes become known.
    pub deadline: Option<Minute>,
}

impl Standing {
    /// Returns the standing in `span` while the venues' clocks show `now`.
    pub fn of(members: &[MemberSeries], span: Span, now: Minute) -> Self {
        let mut standing = Self { until: span.end, missing: vec![], deadline: None };
        for MemberSeries { member, known, doubt, .. } in members {
            let unknown = known.first_absent_from(span.start);
            let deadline = (unknown < span.end).then(|| unknown + 1 + member.patience);
            if !is_complete(known, *doubt, span, now - member.patience) {
                standing.missing.push(member.symbol.clone());
            } else {
                standing.until = standing.until.min(unknown);
                standing.deadline = standing.deadline.into_iter().chain(deadline).min();
            }
        }
        standing
    }

    /// Returns whether the composite's value is complete, which means that no member is missing.
    pub fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }
}

/// Returns the composite's series in `span`. A minute is known if it is known for every member.
pub fn combine(members: &[MemberSeries], span: Span) -> Series {
    let of_member = |it: &'_ MemberSeries<'_>| -> Vec<_> {
        it.series.bars(span).iter().map(|&(bar, source)| (bar, source, it.member.price)).collect()
    };
    let mut bars: Vec<_> = members.iter().flat_map(of_member).collect();
    bars.sort_by_key(|(bar, ..)| bar.time);
    let known = members.iter().fold(MinuteSet::from(span), |all, it| all.intersect(&it.known));
    let mut series = Series::pooled(bars.chunk_by(|a, b| a.0.time == b.0.time).map(pool), known);
    series.mark_overridden(&overridden_minutes(members).within(span));
    series
}

/// Returns the minutes in which any member has an override.
pub fn overridden_minutes(members: &[MemberSeries]) -> MinuteSet {
    members.iter().fold(MinuteSet::default(), |all, it| all.union(it.series.overridden()))
}

/// Merges the members' bars of one minute into the candle that charts show, the candle's source,
/// and the sums that values are calculated from. `bars` must not be empty.
fn pool(bars: &[(Candle, Source, Price)]) -> (Candle, Source, PooledMinute) {
    let (mut merged, mut source, _) = bars[0];
    let mut pool =
        PooledMinute { sums: CumulativeVwap::new(BandMethod::Weighted), is_estimated: false };
    for (bar, own_source, price) in bars {
        pool.sums = pool.sums.with_price(*price);
        pool.sums.add(bar);
        pool.is_estimated |= price.is_estimated(bar);
        merged.high = merged.high.max(bar.high);
        merged.low = merged.low.min(bar.low);
        source = std::cmp::max_by_key(source, *own_source, |it| remoteness(*it));
    }
    let candles = || bars.iter().map(|(bar, ..)| bar);
    merged.volume = candles().map(|bar| bar.volume).sum();
    merged.quote_volume = candles().map(|bar| bar.quote_volume).sum();
    let mean = |price: fn(&Candle) -> f64| {
        let mut mean = CumulativeVwap::default().with_price(Price::Close);
        for bar in candles() {
            let volume = if merged.volume > 0.0 { bar.volume } else { 1.0 };
            mean.add(&Candle { close: price(bar), volume, ..*bar });
        }
        mean.value().map_or(price(&merged), |mean| mean.vwap)
    };
    let open = mean(|bar| bar.open);
    let close = mean(|bar| bar.close);
    (Candle { open, close, ..merged }, source, pool)
}

/// Ranks a source by its distance from the live stream. A merged minute takes the source that ranks
/// highest among its bars.
const fn remoteness(source: Source) -> u8 {
    match source {
        Source::Websocket => 0,
        Source::Rest => 1,
        Source::File => 2,
        Source::Override => 3,
        Source::Outlier => 4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::Evaluation;

    const DAY: Span = Span::new(Minute(0), Minute(1440));

    fn member(name: &str) -> Member {
        Member { symbol: name.into(), price: Price::Typical, patience: 2 }
    }

    fn series(bars: &[(f64, f64)]) -> Series {
        let bar = |(minute, &(price, volume)): (Minute, _)| {
            (Candle::new(minute.start(), price, price, price, price, volume), Source::Websocket)
        };
        Series::new(
            DAY.minutes().zip(bars).map(bar).collect(),
            MinuteSet::default(),
            MinuteSet::default(),
        )
    }

    #[test]
    fn bars_of_one_minute_are_measured_from_the_vwap_after_all_of_them() {
        let member = member("A");
        let none = MinuteSet::default();
        let a = series(&[(100.0, 1.0), (100.0, 3.0)]);
        let b = series(&[(110.0, 3.0), (120.0, 1.0)]);
        for (bands, variance) in [(BandMethod::Running, 47.65625), (BandMethod::Weighted, 48.4375)]
        {
            for order in [[&a, &b], [&b, &a]] {
                let members = order.map(|series| MemberSeries::new(&member, series, &none, false));
                let mut evaluation =
                    Evaluation::new(VwapSettings { bands, ..VwapSettings::default() });
                evaluation.advance(&combine(&members, DAY), DAY);
                let (value, complete) = evaluation.values(Minute(2)).next().flatten().unwrap();
                assert!(
                    (value.vwap - 106.25).abs() + (value.sigma.powi(2) - variance).abs() < 1e-12
                );
                assert_eq!(
                    (value.newest.close, value.newest.bars_in_day, complete),
                    (105.0, 2, true)
                );
            }
        }
    }

    #[test]
    fn it_waits_for_a_late_member_until_its_bar_is_due() {
        let names = ["A", "B"].map(member);
        let bars = [series(&[(1.0, 1.0); 3]), series(&[(1.0, 1.0)])];
        let standing = |now, presumed: MinuteSet, is_doubted| {
            let members = [0, 1].map(|at| {
                MemberSeries::new(&names[at], &bars[at], &presumed, is_doubted && at == 1)
            });
            let Standing { until, missing, deadline } = Standing::of(&members, DAY, Minute(now));
            (until.0, missing.join(","), deadline.map(|it| it.0))
        };
        let silent = Span::new(Minute(1), Minute(3));
        assert_eq!(standing(3, MinuteSet::default(), false), (1, String::new(), Some(4)));
        assert_eq!(standing(4, MinuteSet::default(), false), (3, "B".into(), Some(6)));
        assert_eq!(standing(4, silent.into(), false), (3, String::new(), Some(6)));
        assert_eq!(standing(3, silent.into(), true), (3, "B".into(), Some(6)));
        assert_eq!(standing(6, silent.into(), false), (1440, "A,B".into(), None));
    }
}
