//! A session as a reader sees it: the stored series, with what a daemon knows beyond the store.

use std::num::NonZeroUsize;
use std::sync::Arc;

use vwapd_core::indicator::{IndicatorValue, SESSION_INDICATOR, VwapSettings};
use vwapd_core::market::{Candle, Minute, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::{Doubt, Evaluation, LiveCoverage, Series, SeriesChanges, is_complete};
use vwapd_core::vwap::{Period, Session};

use super::DerivedSeries;
use super::loader::SeriesLoader;
use crate::store::{Store, StoreError};

/// Without a feed's word, this many of the newest minutes may still be on their way.
const MINUTES_IN_TRANSIT: i64 = 2;

/// What a reader knows of a symbol's present.
#[derive(Clone, Debug)]
pub enum Present {
    /// This daemon runs the symbol.
    Live(LiveCoverage),
    /// It does not, so the stored rows tell which minutes their daemon took to be quiet.
    Stored {
        /// Every minute before this should be known.
        due: Minute,
        /// Another daemon runs the symbol, and marks its rows when a bar is overdue.
        is_led: bool,
    },
    /// The symbol is made from other symbols, of which the store has all that is known.
    Derived(Arc<dyn DerivedSeries>),
}

impl Present {
    pub fn stored(now: Minute, is_led: bool) -> Self {
        Self::Stored { due: now - MINUTES_IN_TRANSIT, is_led }
    }

    pub(super) fn changes(&self) -> SeriesChanges {
        match self {
            Self::Live(coverage) => coverage.changes(),
            Self::Stored { .. } | Self::Derived(_) => SeriesChanges::default(),
        }
    }

    /// Returns the derived symbol, if this is one, at the price that `settings` name.
    pub(super) fn derived(&self, settings: &VwapSettings) -> Option<Arc<dyn DerivedSeries>> {
        let Self::Derived(derived) = self else { return None };
        Some(derived.with_price(settings.price))
    }
}

pub struct SessionSeries {
    session: Session,
    /// As of the session's start.
    warm: Evaluation,
    series: Series,
    /// The minutes of the session that should be known by now.
    elapsed: Span,
    /// What the stored rows add to the minutes of `series`.
    doubt: Doubt,
    /// Another daemon runs the symbol, and its row says that no bar is overdue.
    is_current: bool,
}

impl SessionSeries {
    pub async fn load(
        store: &dyn Store,
        symbol: &Symbol,
        settings: &Arc<VwapSettings>,
        session: Session,
        present: &Present,
    ) -> Result<Self, StoreError> {
        let span = session.span();
        let changes = present.changes();
        let derived = present.derived(settings);
        let loader = SeriesLoader::new(store, symbol).with(&changes).of(derived.as_deref());
        let warm = loader.warm_up(settings, span.start).await?;
        let series = loader.load(span).await?;
        let elapsed = span;
        let mut loaded =
            Self { session, warm, series, elapsed, doubt: Doubt::None, is_current: false };
        let due = match *present {
            Present::Live(LiveCoverage { due, .. }) => due,
            Present::Derived(ref derived) => {
                loaded.doubt = derived.doubt(store, span).await?;
                derived.due()
            }
            Present::Stored { due, is_led } => {
                loaded.is_current = loaded.adopt_row(store, symbol).await? && is_led;
                if loaded.is_current { span.start } else { due }
            }
        };
        let bars_until = loaded.series.all_bars().last().map(|(bar, _)| bar.minute() + 1);
        loaded.elapsed.end = span.end.min(due.max(bars_until.unwrap_or(due)));
        Ok(loaded)
    }

    /// Takes over the verdict of the session's stored row, if that was made from the bars at hand.
    /// Gives true if it is complete, and its daemon has not finished the session.
    async fn adopt_row(&mut self, store: &dyn Store, symbol: &Symbol) -> Result<bool, StoreError> {
        let symbols = std::slice::from_ref(symbol);
        let span = self.session.span();
        let mut rows = store.rows(symbols, span).await?.into_iter();
        let Some(row) =
            rows.find(|row| row.indicator_type == SESSION_INDICATOR && row.is_of(self.session))
        else {
            return Ok(false);
        };
        self.doubt = Doubt::of_row(row.is_complete());
        let covered = Span::new(span.start, row.minute() + 1);
        let is_of_these_bars =
            row.is_complete() && row.bars_in_day() == Some(self.series.bars(covered).len());
        // Of a session that its daemon has finished, the store has every quiet minute.
        if !is_of_these_bars
            || store.progress(symbols).await?[0].resume_from.is_none_or(|it| it > span.start)
        {
            return Ok(false);
        }
        self.series.mark_known(&covered.into());
        Ok(true)
    }

    pub fn missing(&self) -> MinuteSet {
        self.series.missing(self.elapsed)
    }

    pub fn is_complete(&self) -> bool {
        is_complete(self.series.known(), self.doubt, self.elapsed, self.elapsed.end)
    }

    /// Returns the doubt that no missing minute of the session explains.
    pub(super) fn unexplained_doubt(&self) -> Doubt {
        if self.missing().is_empty() { self.doubt } else { Doubt::None }
    }

    /// The minutes that have a bar or are quiet.
    pub(super) const fn known(&self) -> &MinuteSet {
        self.series.known()
    }

    /// The minute after the newest bar, if the leader's row says that no later one is overdue.
    pub(super) fn current_until(&self) -> Option<Minute> {
        self.is_current.then_some(self.elapsed.end)
    }

    /// Evaluates the bars that open before `end`, and calls `each` after every one.
    pub fn evaluate(self, end: Minute, each: impl FnMut(&Candle, &Evaluation)) -> Evaluation {
        let mut evaluation = self.warm;
        let span = self.session.span();
        evaluation.advance_with(&self.series, Span::new(span.start, span.end.min(end)), each);
        evaluation
    }
}

/// A rolling window as it stood at an instant.
pub struct AveragePrice {
    /// The open times of its bars, oldest first; fewer than the period if history is short.
    pub bars: Vec<Time>,
    pub value: Option<IndicatorValue>,
    pub complete: bool,
}

/// The window of the last `period` bars before `end`, with the same bits as in their session's series.
pub async fn average_price(
    store: &dyn Store,
    symbol: &Symbol,
    settings: &VwapSettings,
    period: NonZeroUsize,
    end: Minute,
    present: &Present,
) -> Result<AveragePrice, StoreError> {
    let settings = Arc::new(settings.only_window(period));
    let evaluate = async |session| {
        let series = SessionSeries::load(store, symbol, &settings, session, present).await;
        series.map(|series| series.evaluate(end, |_, _| ()))
    };
    let session = settings.calendar.session_at((end - 1).start());
    let at_end = evaluate(session).await?;
    // Rounding depends on where the newest bar's session began, so that session is evaluated whole.
    let earlier = match at_end.calculator().session().filter(|newest| *newest != session) {
        Some(newest) => Some(evaluate(newest).await?),
        None => None,
    };
    let calculator = earlier.as_ref().unwrap_or(&at_end).calculator();
    let value = calculator.values().last().flatten();
    let covers = value.map(|value| Period { start: value.covers.start, end: end.start() });
    let complete = covers.is_some_and(|covers| at_end.knows(covers, end));
    Ok(AveragePrice { bars: calculator.window().iter().copied().collect(), value, complete })
}
