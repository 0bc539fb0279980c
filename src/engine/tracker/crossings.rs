//! Finds a symbol's crossings bar by bar, for each webhook that watches it.
//!
//! A load or a correction finds the same ones again. The store keeps those out of the queue.

use std::sync::Arc;

use super::context::Context;
use super::coverage::Coverage;
use super::recent::RecentBars;
use crate::crossing::{Event, FoundEvent, Watch};
use crate::indicator::{Calculator, Indicator, IndicatorValue};
use crate::market::{Minute, MinuteSet, Span, Symbol};
use crate::series::Sides;

/// What a scan needs of its tracker.
pub struct ScanBasis<'a> {
    pub symbol: &'a Symbol,
    /// In the order of the calculator's values.
    pub indicators: &'a [Arc<Indicator>],
    pub coverage: &'a Coverage,
    /// Earlier minutes are not fetched.
    pub oldest: Minute,
    pub revision: i64,
}

/// Empty for a symbol that no webhook watches.
#[derive(Debug, Default)]
pub struct CrossingScans(Vec<Scan>);

impl CrossingScans {
    /// For a load that is about to begin.
    pub fn new(watches: &[Arc<Watch>], symbol: &str) -> Self {
        let scan = |watch: &Arc<Watch>| Scan {
            reporter: Reporter { watch: watch.clone(), last: None, counts_from: None },
            folded: Sides::default(),
            has_folded_gap: false,
            head: None,
        };
        Self(watches.iter().filter(|watch| watch.has(symbol)).map(scan).collect())
    }

    /// For each webhook, as of the last folded bar. `None` if some were judged behind a gap.
    pub fn folded_sides(&self) -> Option<Vec<Sides>> {
        self.0.iter().map(|scan| (!scan.has_folded_gap).then(|| scan.folded.clone())).collect()
    }

    pub fn restore(&mut self, folded_sides: Vec<Sides>) {
        self.0.iter_mut().zip(folded_sides).for_each(|(scan, sides)| scan.folded = sides);
    }

    /// A bar has come or changed.
    pub fn saw_bar(&mut self, minute: Minute) {
        for scan in &mut self.0 {
            scan.head.take_if(|head| minute < head.until);
        }
    }

    /// A bar has been folded into `totals`.
    pub fn folded(&mut self, cx: &mut Context, basis: &ScanBasis, totals: &Calculator) {
        for scan in &mut self.0 {
            let missing = basis.coverage.first_missing(basis.oldest).start();
            scan.has_folded_gap |= totals.newest().is_some_and(|bar| missing < bar.time);
            scan.reporter.judge(cx, basis, &mut scan.folded, totals);
        }
    }

    /// Goes on through the recent bars of a tracker that is loaded. Gives false if it must be loaded
    /// again, because a gap has turned out quiet and the bars after it are folded.
    pub fn advance(&mut self, cx: &mut Context, basis: &ScanBasis, bars: &RecentBars) -> bool {
        if self.0.iter().any(|scan| scan.has_folded_gap)
            && basis.coverage.first_missing(basis.oldest) >= bars.folded_until()
        {
            return false;
        }
        self.0.iter_mut().for_each(|scan| scan.advance(cx, basis, bars));
        true
    }
}

#[derive(Debug)]
struct Scan {
    reporter: Reporter,
    /// As of the last folded bar.
    folded: Sides,
    /// Some bar was folded while an earlier minute was missing.
    has_folded_gap: bool,
    /// `None` when the recent bars must be gone through again.
    head: Option<Head>,
}

/// The state after the bars before `until`.
#[derive(Debug)]
struct Head {
    totals: Calculator,
    sides: Sides,
    until: Minute,
    /// The minutes before `until` that were missing when it passed them.
    missing: MinuteSet,
}

impl Scan {
    fn advance(&mut self, cx: &mut Context, basis: &ScanBasis, bars: &RecentBars) {
        let first_missing = basis.coverage.first_missing(basis.oldest);
        let missing_before = |until| match first_missing < until {
            true => basis.coverage.missing(Span::new(first_missing, until)),
            false => MinuteSet::default(),
        };
        self.reporter.counts_from.get_or_insert(first_missing);
        self.head.take_if(|head| {
            head.until < bars.folded_until() || head.missing != missing_before(head.until)
        });
        let head = self.head.get_or_insert_with(|| Head {
            totals: bars.folded().clone(),
            sides: self.folded.clone(),
            until: bars.folded_until(),
            missing: MinuteSet::default(),
        });
        // Events keep their order. So later bars wait for a missing minute or an incomplete value,
        // as long as its event could still be sent.
        let fresh_from = self.reporter.fresh_from(cx);
        let mut end = basis.coverage.first_missing(fresh_from.max(basis.oldest));
        for bar in bars.finals_in(Span::new(head.until, end)) {
            let minute = bar.candle.minute();
            if first_missing < minute && minute >= fresh_from {
                let mut totals = head.totals.clone();
                totals.push(&bar.candle, bar.source);
                let value = self.reporter.value(basis, &totals);
                if value.is_some_and(|it| !basis.coverage.is_complete(it.covers, minute + 1)) {
                    end = minute;
                    break;
                }
            }
            head.totals.push(&bar.candle, bar.source);
            self.reporter.judge(cx, basis, &mut head.sides, &head.totals);
        }
        head.until = head.until.max(end);
        head.missing = missing_before(head.until);
    }
}

#[derive(Debug)]
struct Reporter {
    watch: Arc<Watch>,
    /// The newest bar since the load that had a crossing.
    last: Option<Minute>,
    /// The first minute that the load lacked. Earlier crossings were sent or counted before it.
    counts_from: Option<Minute>,
}

impl Reporter {
    /// The events of earlier bars are too old.
    fn fresh_from(&self, cx: &Context) -> Minute {
        Minute::containing(cx.horizon.closed.start() - self.watch.max_age)
    }

    fn value(&self, basis: &ScanBasis, totals: &Calculator) -> Option<IndicatorValue> {
        let index = basis.indicators.iter().position(|it| it.name == *self.watch.indicator)?;
        totals.values().nth(index)?
    }

    /// Hands out the crossings of the newest bar in `totals`.
    fn judge(
        &mut self,
        cx: &mut Context,
        basis: &ScanBasis,
        sides: &mut Sides,
        totals: &Calculator,
    ) {
        let Some((value, session)) = self.value(basis, totals).zip(totals.session()) else {
            return;
        };
        let (last, fresh_from) = (self.last, self.fresh_from(cx));
        let knows = |period, until| basis.coverage.is_complete(period, until);
        sides.advance(&self.watch.levels, session, &value, knows, |crossing| {
            let minute = crossing.minute;
            if Some(minute) <= last {
                return;
            }
            self.last = Some(minute);
            if minute >= fresh_from {
                let (symbol, indicator) = (basis.symbol.clone(), self.watch.indicator.clone());
                cx.output.batch.events.push(FoundEvent {
                    watch: self.watch.clone(),
                    event: Event { symbol, indicator, crossing },
                    // The engine moves it to the host's clock.
                    expires_at: self.watch.expiry(minute),
                    revision: Some(basis.revision),
                });
            } else if self.counts_from.is_some_and(|from| minute >= from) {
                cx.output.count_old_event(&self.watch);
            }
        });
    }
}
