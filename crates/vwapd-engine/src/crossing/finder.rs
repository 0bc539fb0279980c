//! Finds the crossings of one series for one webhook, bar by bar.
//!
//! The engine, the composites and the replay of earlier sessions all use this code. A finder that
//! goes over the same bars again finds the same crossings, and the queue accepts each only once.

use std::sync::Arc;

use vwapd_core::indicator::{Calculator, Indicator, IndicatorKind, IndicatorValue, PreviousClose};
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::{Crossing, Evaluation, Level, PreviousVwap, Sides};
use vwapd_core::vwap::{Period, WindowLength};

use super::{CrossingEvent, FoundEvent, Watch};

/// The state of one watch on one series, which is a symbol or a composite.
#[derive(Clone, Debug)]
pub struct Finder {
    pub watch: Arc<Watch>,
    /// The index of the watched indicator among the calculator's values.
    index: usize,
    /// The side of each level on which the last bar closed.
    pub sides: Sides,
    /// Whether the indicator is a rolling window of a fixed number of bars.
    counts_bars: bool,
    /// The minute of the last bar that lacked earlier bars: that window was not yet full, or the
    /// previous session's VWAP was not known.
    pub last_cold: Option<Minute>,
    /// The previous session's VWAP for a series whose totals start with its session, as a
    /// composite's do.
    pub given_previous_vwap: Option<PreviousVwap>,
}

/// A crossing that a [`Finder`] has found, before the check of its age.
#[derive(Clone, Debug)]
pub struct Found {
    pub watch: Arc<Watch>,
    pub crossing: Crossing,
    /// The minutes whose bars decide the crossing.
    depends_on: Span,
}

impl Finder {
    /// Returns a finder for each watch that matches `symbol` and names one of its `indicators`.
    pub fn all(watches: &[Arc<Watch>], symbol: &str, indicators: &[Arc<Indicator>]) -> Vec<Self> {
        let finder = |watch: &Arc<Watch>| {
            let index = indicators.iter().position(|it| it.name == *watch.indicator)?;
            let counts_bars =
                matches!(indicators[index].kind, IndicatorKind::Rolling(WindowLength::Bars(_)));
            Some(Self {
                watch: watch.clone(),
                index,
                sides: Sides::default(),
                counts_bars,
                last_cold: None,
                given_previous_vwap: None,
            })
        };
        watches.iter().filter(|watch| watch.has(symbol)).filter_map(finder).collect()
    }

    /// Returns the watched indicator's value as of the newest bar in `totals`.
    pub fn value(&self, totals: &Calculator) -> Option<IndicatorValue> {
        totals.values().nth(self.index)?
    }

    /// Takes the totals after the next bar, and adds that bar's crossings to `found`.
    ///
    /// `knows` must say whether every minute of a period before a given minute is known. If missing
    /// minutes prevent judging the bar, this returns the span that would have to be known.
    pub fn advance(
        &mut self,
        totals: &Calculator,
        overridden: &MinuteSet,
        knows: impl Fn(Period, Minute) -> bool,
        found: &mut Vec<Found>,
    ) -> Option<Span> {
        let Some((value, session)) = self.value(totals).zip(totals.session()) else {
            let newest = totals.newest().filter(|_| self.counts_bars);
            self.last_cold = self.last_cold.max(newest.map(|bar| Minute::containing(bar.time)));
            return None;
        };
        let minute = Minute::containing(value.newest.time);
        let value = value.with_overrides(overridden, minute + 1);
        let mut depends_on =
            Span::new(value.covers.span().start.min(session.span().start), minute + 1);
        let mut previous_vwap = self.given_previous_vwap;
        let mut needed = None;
        if self.watch.levels.iter().any(Level::is_previous_vwap) {
            if let Some(PreviousClose { vwap, period, outliers }) = totals.previous_close() {
                depends_on.start = period.span().start;
                let overrides = overridden.count_within(period.span());
                previous_vwap =
                    knows(period, minute).then_some(PreviousVwap { vwap, outliers, overrides });
                needed = previous_vwap.is_none().then_some(depends_on);
            }
            self.last_cold = self.last_cold.max(previous_vwap.is_none().then_some(minute));
        }
        let knows = |period: Period, until| {
            let is_known = knows(period, until);
            if !is_known {
                needed = Some(Span::new(period.span().start, until));
            }
            is_known
        };
        let watch = &self.watch;
        let keep = |crossing: Crossing| {
            if watch.direction.is_none_or(|wanted| wanted == crossing.direction) {
                found.push(Found { watch: watch.clone(), crossing, depends_on });
            }
        };
        self.sides.advance(&watch.levels, session, &value, previous_vwap, knows, keep);
        needed
    }

    /// Advances each finder over the newest bar of `evaluation`.
    pub fn advance_all(finders: &mut [Self], evaluation: &Evaluation, found: &mut Vec<Found>) {
        for finder in finders {
            let knows = |period, until| evaluation.knows(period, until);
            finder.advance(evaluation.calculator(), evaluation.overridden(), knows, found);
        }
    }
}

impl Found {
    /// Converts the crossing into an event, or returns `None` if the crossing is too old to send.
    /// `now` is the present by the market's clock, and `host` is the present by the host's clock.
    pub fn into_event(
        self,
        symbol: &Symbol,
        revision: Option<i64>,
        now: Minute,
        host: Time,
    ) -> Option<FoundEvent> {
        let Self { watch, crossing, depends_on } = self;
        if crossing.minute < watch.young_from(now) {
            return None;
        }
        let expires_at = host + watch.expiry(crossing.minute).since(now.start());
        let event =
            CrossingEvent { symbol: symbol.clone(), indicator: watch.indicator.clone(), crossing };
        Some(FoundEvent { watch, event, expires_at, revision, depends_on })
    }
}
