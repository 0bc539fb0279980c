//! Runs a symbol's bars through the [`Finder`] of each webhook that watches the symbol.
//!
//! Each watch has a *scan* with two positions. The first position follows the folded bars, and sees
//! each of them only once. The second position, the *head*, runs ahead through the recent bars.
//! When a recent bar changes, the head starts again from the first position.

use std::sync::Arc;
use std::time::Duration;

use vwapd_core::indicator::{Calculator, Indicator};
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::Sides;

use super::context::Context;
use super::coverage::Coverage;
use super::recent::RecentBars;
use crate::crossing::{Finder, Found, Watch};

/// The maximum time for which later crossings wait for a missing minute, so that events keep their
/// order. The wait is also limited to half of `max_age`, which leaves the other half for delivery.
const LONGEST_WAIT: Duration = Duration::from_mins(10);

/// The parts of a tracker's state that a scan reads.
pub struct ScanBasis<'a> {
    pub symbol: &'a Symbol,
    pub coverage: &'a Coverage,
    /// The oldest minute that the tracker fetches.
    pub oldest: Minute,
    /// The start of the first session that the tracker owns. The crossings of earlier sessions are
    /// left to the replay.
    pub first_session: Minute,
    /// The tracker's resume point.
    pub resume: Minute,
    pub revision: i64,
}

/// A symbol's scans, one for each watch. The list is empty if no webhook watches the symbol.
#[derive(Debug, Default)]
pub struct CrossingScans(Vec<CrossingScan>);

impl CrossingScans {
    /// Creates the scans for a load that is about to begin. `indicators` must be in the order of
    /// the calculator's values.
    pub fn new(watches: &[Arc<Watch>], symbol: &str, indicators: &[Arc<Indicator>]) -> Self {
        let scan = |folded| CrossingScan {
            folded,
            awaited: vec![],
            head: None,
            reporter: Reporter::default(),
        };
        Self(Finder::all(watches, symbol, indicators).into_iter().map(scan).collect())
    }

    /// Returns, for each watch, on which side of each level the price closed at the last bar that
    /// was folded into the totals. A checkpoint saves these sides. Returns `None` if a missing
    /// minute kept such a bar from being judged.
    pub fn folded_sides(&self) -> Option<Vec<Sides>> {
        self.0
            .iter()
            .map(|scan| scan.awaited.is_empty().then(|| scan.folded.sides.clone()))
            .collect()
    }

    /// Returns whether a watch lacked earlier bars at some bar from `minute` on.
    pub fn was_cold_since(&self, minute: Minute) -> bool {
        let mut finders =
            self.0.iter().map(|scan| scan.head.as_ref().map_or(&scan.folded, |head| &head.finder));
        finders.any(|finder| finder.last_cold >= Some(minute))
    }

    pub fn restore(&mut self, folded_sides: Vec<Sides>) {
        self.0.iter_mut().zip(folded_sides).for_each(|(scan, sides)| scan.folded.sides = sides);
    }

    /// Records a new or changed bar, which resets each head that has already passed its minute.
    pub fn saw_bar(&mut self, minute: Minute) {
        for scan in &mut self.0 {
            scan.head.take_if(|head| minute < head.until);
        }
    }

    /// Advances each scan over the bar that has just been folded into `totals`.
    pub fn folded(&mut self, cx: &mut Context, basis: &ScanBasis, totals: &Calculator) {
        self.0.iter_mut().for_each(|scan| scan.fold(cx, basis, totals));
    }

    /// Advances each head through the recent bars of a loaded tracker, and reports the crossings.
    ///
    /// Returns false instead if the tracker must be loaded again, because the minutes that
    /// prevented judging a folded bar have become known.
    pub fn advance(&mut self, cx: &mut Context, basis: &ScanBasis, bars: &RecentBars) -> bool {
        let is_known = |span: &Span| basis.coverage.first_missing(span.start) >= span.end;
        if self.0.iter().flat_map(|scan| &scan.awaited).any(is_known) {
            return false;
        }
        self.0.iter_mut().for_each(|scan| scan.advance(cx, basis, bars));
        true
    }
}

#[derive(Debug)]
struct CrossingScan {
    /// The finder as of the last folded bar.
    folded: Finder,
    /// For each gap, the minutes that must be known to judge the first folded bar after the gap.
    awaited: Vec<Span>,
    /// The position among the recent bars, or `None` if they must be scanned again from the start.
    head: Option<ScanPosition>,
    reporter: Reporter,
}

/// The state of a scan after the bars before `until`.
#[derive(Debug)]
struct ScanPosition {
    totals: Calculator,
    finder: Finder,
    until: Minute,
    /// The minutes before `until` that were missing when the scan passed them. If that set changes,
    /// the scan must be repeated.
    missing: MinuteSet,
}

impl CrossingScan {
    fn fold(&mut self, cx: &mut Context, basis: &ScanBasis, totals: &Calculator) {
        let coverage = basis.coverage;
        let mut found = vec![];
        let needed = self.folded.advance(
            totals,
            coverage.overridden(),
            |period, until| coverage.is_complete(period, until),
            &mut found,
        );
        if let Some(needed) = needed.filter(|span| span.end > basis.resume) {
            let gap = |span: &Span| coverage.first_missing(span.start);
            if self.awaited.last().is_none_or(|last| gap(last) != gap(&needed)) {
                self.awaited.push(needed);
            }
        }
        for found in found {
            self.reporter.report(cx, basis, found);
        }
        if let Some(newest) = totals.newest() {
            self.reporter.reported.retain(|(minute, _)| minute.start() > newest.time);
        }
    }

    fn advance(&mut self, cx: &mut Context, basis: &ScanBasis, bars: &RecentBars) {
        let coverage = basis.coverage;
        let first_missing = coverage.first_missing(basis.oldest);
        let missing_before = |until| match first_missing < until {
            true => coverage.missing(Span::new(first_missing, until)),
            false => MinuteSet::default(),
        };
        self.awaited.retain(|span| span.end > basis.resume);
        self.reporter.counts_from.get_or_insert(coverage.first_missing(basis.resume));
        self.head.take_if(|head| {
            head.until < bars.folded_until() || head.missing != missing_before(head.until)
        });
        let head = self.head.get_or_insert_with(|| ScanPosition {
            totals: bars.folded().clone(),
            finder: self.folded.clone(),
            until: bars.folded_until(),
            missing: MinuteSet::default(),
        });

        let wait = (head.finder.watch.max_age / 2).min(LONGEST_WAIT);
        let waits_from = Minute::containing(cx.horizon.closed.start() - wait);
        let mut end = coverage.first_missing(waits_from.max(basis.oldest));
        let mut found = vec![];
        for bar in bars.finals_in(Span::new(head.until, end)) {
            let minute = bar.candle.minute();
            if first_missing < minute && minute >= waits_from {
                let mut totals = head.totals.clone();
                totals.push(&bar.candle, bar.source);
                if head
                    .finder
                    .value(&totals)
                    .is_some_and(|it| !coverage.is_complete(it.covers, minute + 1))
                {
                    end = minute;
                    break;
                }
            }
            head.totals.push(&bar.candle, bar.source);
            head.finder.advance(
                &head.totals,
                coverage.overridden(),
                |period, until| coverage.is_complete(period, until),
                &mut found,
            );
        }
        head.until = head.until.max(end);
        head.missing = missing_before(head.until);
        for found in found {
            self.reporter.report(cx, basis, found);
        }
    }
}

/// Reports each crossing at most once in a load. The store keeps a crossing that an earlier load
/// has reported from being queued twice.
#[derive(Debug, Default)]
struct Reporter {
    /// The minute and level of each reported crossing among the recent bars.
    reported: Vec<(Minute, Arc<str>)>,
    /// The first minute that was missing after the load. Only crossings from this minute on are
    /// counted as too old, because earlier crossings were already sent or counted before the load.
    counts_from: Option<Minute>,
}

impl Reporter {
    fn report(&mut self, cx: &mut Context, basis: &ScanBasis, found: Found) {
        let minute = found.crossing.minute;
        let key = (minute, found.crossing.level.clone());
        if minute < basis.first_session || self.reported.contains(&key) {
            return;
        }
        self.reported.push(key);
        let watch = found.watch.clone();
        let now = cx.horizon.closed;
        // Passing the market time as the host's time leaves the expiry in market time.
        // `Engine::take_output` converts it to the host's clock.
        match found.into_event(basis.symbol, Some(basis.revision), now, now.start()) {
            Some(event) => cx.output.batch.events.push(event),
            None if self.counts_from.is_some_and(|from| minute >= from) => {
                cx.output.count_old_event(&watch)
            }
            None => {}
        }
    }
}
