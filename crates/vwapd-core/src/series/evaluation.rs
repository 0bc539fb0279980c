//! Values over a series, and whether each is complete.

use std::sync::Arc;

use super::{Doubt, PooledMinute, Series, is_complete};
use crate::indicator::{Calculator, IndicatorValue, VwapSettings};
use crate::market::{Candle, Minute, MinuteSet, Span};
use crate::vwap::Period;

/// Every indicator over one span after another. It keeps no bars, so the spans can add up to years.
#[derive(Clone, Debug)]
pub struct Evaluation {
    calculator: Calculator,
    known: MinuteSet,
    /// The overridden minutes of every series so far, which may reach past the newest bar.
    overridden: MinuteSet,
}

impl Evaluation {
    pub fn new(settings: impl Into<Arc<VwapSettings>>) -> Self {
        Self {
            calculator: Calculator::new(settings),
            known: MinuteSet::default(),
            overridden: MinuteSet::default(),
        }
    }

    pub const fn calculator(&self) -> &Calculator {
        &self.calculator
    }

    /// Adds the part of `series` in `span`, which must follow all earlier spans.
    pub fn advance(&mut self, series: &Series, span: Span) {
        self.advance_with(series, span, |_, _| ());
    }

    /// As [`Self::advance`], and calls `each` after every bar.
    pub fn advance_with(
        &mut self,
        series: &Series,
        span: Span,
        mut each: impl FnMut(&Candle, &Self),
    ) {
        self.known.insert_all(&series.known().within(span));
        self.overridden.insert_all(series.overridden());
        for (candle, source) in series.bars(span) {
            match series.pool(candle) {
                None => self.calculator.push(candle, *source),
                Some(PooledMinute { sums, is_estimated }) => {
                    self.calculator
                        .push_with(candle, *source, *is_estimated, |vwap| vwap.add_pool(sums));
                }
            }
            each(candle, self);
        }
    }

    /// Whether every minute of `period` before `until` is known.
    pub fn knows(&self, period: Period, until: Minute) -> bool {
        is_complete(&self.known, Doubt::None, period.span(), until)
    }

    /// Forgets the known minutes before the last gap, so that years of gaps take no memory. Call
    /// this only between two records of different sessions: a later value that covers such a minute
    /// also covers the gap, and is incomplete either way.
    pub fn forget_old_gaps(&mut self) {
        if let Some(newest) = self.known.spans().last() {
            self.known.remove_before(newest.start);
        }
    }

    /// Returns the minutes that have been passed and are known.
    pub(super) const fn known(&self) -> &MinuteSet {
        &self.known
    }

    pub const fn overridden(&self) -> &MinuteSet {
        &self.overridden
    }

    /// Returns each indicator's value as a row has it: as of the newest bar, and with the overrides
    /// up to the row's end. Each value comes with whether it is complete up to `until`.
    pub fn values(&self, until: Minute) -> impl Iterator<Item = Option<(IndicatorValue, bool)>> {
        self.calculator.values().map(move |value| {
            let value = value?.with_overrides(&self.overridden, Span::ALL_TIME.end);
            let until = until.max(Minute::containing(value.newest.time) + 1);
            Some((value, self.knows(value.covers, until)))
        })
    }
}
