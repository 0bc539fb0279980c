//! One VWAP over several symbols' bars.
//!
//! The members' bars of one minute are added together, each at its own price. A merged candle
//! stands for them in charts, but never in a value, since it loses Σ v·p and σ.

use std::sync::Arc;

use crate::indicator::VwapSettings;
use crate::market::{Candle, Minute, MinuteSet, Source, Span, Symbol};
use crate::series::{Doubt, PooledMinute, Series, is_complete};
use crate::vwap::{BandMethod, CumulativeVwap, Price};

/// The `venue` of a composite's rows and origin.
pub const COMPOSITE_VENUE: &str = "composite";
/// This many of a member's newest minutes may still be on their way, beyond its plan's delay.
pub const MINUTES_IN_TRANSIT: i64 = 2;

#[derive(Clone, Debug, PartialEq)]
pub struct Composite {
    pub symbol: Symbol,
    /// Sorted by name, so that not even rounding depends on their order in the config.
    pub members: Vec<Member>,
    /// Without anchors and rolling windows.
    pub vwap: Arc<VwapSettings>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    /// The stored name.
    pub symbol: Symbol,
    pub price: Price,
    /// How many minutes after its close a bar may still be on its way.
    pub patience: i64,
}

impl Composite {
    pub fn member_names(&self) -> Vec<Symbol> {
        self.members.iter().map(|member| member.symbol.clone()).collect()
    }

    /// With another price for all members, unless they differ in theirs.
    #[must_use]
    pub fn with_price(&self, price: Price) -> Self {
        let mut composite = self.clone();
        if self.members.iter().all(|member| member.price == self.vwap.price) {
            composite.members.iter_mut().for_each(|member| member.price = price);
        }
        composite
    }

    /// The market's minute for the most delayed member, while the venues' clocks show `now`.
    pub fn market_minute(&self, now: Minute) -> Minute {
        (self.due(now) + MINUTES_IN_TRANSIT).min(now)
    }

    /// Every minute before this should be known of every member.
    pub fn due(&self, now: Minute) -> Minute {
        now - self.members.iter().map(|member| member.patience).max().unwrap_or(0)
    }
}

/// What is known of one member.
pub struct MemberSeries<'a> {
    member: &'a Member,
    series: &'a Series,
    known: MinuteSet,
    doubt: Doubt,
}

impl<'a> MemberSeries<'a> {
    /// `presumed` are the minutes that its daemon takes to be quiet. It `is_doubted` if its own row is incomplete.
    pub fn new(
        member: &'a Member,
        series: &'a Series,
        presumed: &MinuteSet,
        is_doubted: bool,
    ) -> Self {
        let known = series.known().union(&presumed.without(series.traded()));
        Self { member, series, known, doubt: Doubt::of_row(!is_doubted) }
    }

    /// Every minute of `span` before this is known, and no doubt lies on them.
    pub fn sure_until(&self, span: Span, now: Minute) -> Minute {
        let unknown = self.known.first_absent_from(span.start).min(span.end);
        let is_overdue = unknown + 1 + self.member.patience <= now;
        let has_gap = unknown < span.end
            && (is_overdue || !self.known.within(Span::new(unknown, span.end)).is_empty());
        // Without a gap to explain its incomplete row, any minute may be the one that its daemon doubts.
        if self.doubt == Doubt::Unlocated && !has_gap { span.start } else { unknown }
    }
}

/// How far a composite's value goes in some span.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Standing {
    /// It takes in the minutes before this: it waits for every member that is not missing.
    pub until: Minute,
    /// The members that are doubted, or lack a minute that is due.
    pub missing: Vec<Symbol>,
    /// When the next member turns missing, unless more becomes known.
    pub deadline: Option<Minute>,
}

impl Standing {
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

    /// Returns whether the composite's value is complete, which it is if every member's part is.
    pub fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }
}

/// The composite's series in `span`. A minute is known if it is known of every member.
pub fn combine(members: &[MemberSeries], span: Span) -> Series {
    let of_member = |it: &'_ MemberSeries<'_>| -> Vec<_> {
        it.series.bars(span).iter().map(|&(bar, source)| (bar, source, it.member.price)).collect()
    };
    let mut bars: Vec<_> = members.iter().flat_map(of_member).collect();
    bars.sort_by_key(|(bar, ..)| bar.time);
    let known = members.iter().fold(MinuteSet::from(span), |all, it| all.intersect(&it.known));
    Series::pooled(bars.chunk_by(|a, b| a.0.time == b.0.time).map(pool), known)
}

/// `bars` is not empty.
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

/// A minute takes the source that lies furthest from the stream.
const fn remoteness(source: Source) -> u8 {
    match source {
        Source::Websocket => 0,
        Source::Rest => 1,
        Source::File => 2,
        Source::Outlier => 3,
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
