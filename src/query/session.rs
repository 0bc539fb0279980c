//! This file reads a session as a reader should see it: the stored series, combined with what a
//! daemon knows beyond the store.

use std::num::NonZeroUsize;
use std::sync::Arc;

use vwapd_core::composite::MINUTES_IN_TRANSIT;
use vwapd_core::indicator::{IndicatorValue, VwapSettings};
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::{
    Doubt, Evaluation, LiveCoverage, MinuteRecord, RecordScope, Series, SeriesChanges, is_complete,
    make_records,
};
use vwapd_core::vwap::{Period, Session};

use super::DerivedSeries;
use super::loader::SeriesLoader;
use super::stored_present::{is_session_row, is_unfinished, still_doubted, vouched_by};
use crate::store::{Store, StoreError};

/// A reader's source of knowledge about a symbol's *present*: which minutes are due, and which the
/// symbol's daemon presumes quiet or doubts. The stored bars alone do not show this, and a reader
/// needs it to reach the same verdict on completeness as the daemon.
#[derive(Clone, Debug)]
pub enum Present {
    /// This daemon runs the symbol, and its engine has supplied the knowledge.
    Live(LiveCoverage),
    /// This daemon does not run the symbol. The stored rows show which minutes the daemon that
    /// wrote them took to be quiet.
    Stored {
        /// The first minute that is not due yet.
        due: Minute,
        /// Whether another daemon runs the symbol. That daemon marks its rows as incomplete when a
        /// bar is overdue.
        is_led: bool,
    },
    /// The symbol is made from other symbols, and everything known about them is in the store.
    Derived(Arc<dyn DerivedSeries>),
}

impl Present {
    /// Returns the present of a symbol that this daemon does not run, as of the minute `now`.
    pub fn stored(now: Minute, is_led: bool) -> Self {
        Self::Stored { due: now - MINUTES_IN_TRANSIT, is_led }
    }

    /// Returns the changes to apply to the stored series. Only a live symbol has any.
    pub(super) fn changes(&self) -> SeriesChanges {
        match self {
            Self::Live(coverage) => coverage.changes(),
            Self::Stored { .. } | Self::Derived(_) => SeriesChanges::default(),
        }
    }

    /// Returns the derived series at the price that `settings` name, or `None` if the symbol has
    /// bars of its own.
    pub(super) fn derived(&self, settings: &VwapSettings) -> Option<Arc<dyn DerivedSeries>> {
        let Self::Derived(derived) = self else { return None };
        Some(derived.with_price(settings.price))
    }
}

/// One session of a symbol, loaded with everything needed to evaluate it and to judge whether it is
/// complete.
pub struct SessionSeries {
    session: Session,
    /// The evaluation as it stands at the session's start.
    warm: Evaluation,
    series: Series,
    /// The minutes of the session that are due.
    elapsed: Span,
    /// The doubt that stored rows cast on the known minutes of `series`.
    doubt: Doubt,
    /// Whether the session is *current*: another daemon runs the symbol and has not finished the
    /// session, and its row is complete and matches the stored bars. No bar is overdue then, so no
    /// minute after the newest bar counts as due.
    is_current: bool,
}

impl SessionSeries {
    /// Loads the session's series and the earlier bars that its indicators need, and works out from
    /// `present` which minutes are due.
    pub async fn load(
        store: &dyn Store,
        symbol: &Symbol,
        settings: &Arc<VwapSettings>,
        session: Session,
        present: &Present,
    ) -> Result<Self, StoreError> {
        let span = session.span();
        let mut changes = present.changes();
        if let Present::Stored { .. } = present {
            let noted = store.still_missing(std::slice::from_ref(symbol)).await?.remove(0);
            changes.doubted = still_doubted(store, symbol, noted).await?;
        }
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

    /// Adopts the verdict of the session's stored `vwap` row. An incomplete row casts doubt on the
    /// session.
    ///
    /// If the row vouches for its minutes and its daemon has not finished the session, this marks
    /// those minutes as known and returns true.
    async fn adopt_row(&mut self, store: &dyn Store, symbol: &Symbol) -> Result<bool, StoreError> {
        let symbols = std::slice::from_ref(symbol);
        let mut rows = store.rows(symbols, self.session.span()).await?.into_iter();
        let Some(row) = rows.find(|row| is_session_row(row, self.session)) else {
            return Ok(false);
        };
        self.doubt = Doubt::of_row(row.is_complete());
        let Some(covered) = vouched_by(&row, self.session, &self.series) else { return Ok(false) };
        if !is_unfinished(store.progress(symbols).await?[0].resume_from, self.session) {
            return Ok(false);
        }
        self.series.mark_known(&covered.into());
        Ok(true)
    }

    /// Returns the session's minutes that are due but not known.
    pub fn missing(&self) -> MinuteSet {
        self.series.missing(self.elapsed)
    }

    pub fn is_complete(&self) -> bool {
        is_complete(self.series.known(), self.doubt, self.elapsed, self.elapsed.end)
    }

    /// Returns the session's doubt if no minute is missing. Otherwise returns no doubt, because the
    /// missing minutes explain why the stored row is incomplete.
    pub(super) fn unexplained_doubt(&self) -> Doubt {
        if self.missing().is_empty() { self.doubt } else { Doubt::None }
    }

    /// Returns whether all minutes of the session are due.
    pub fn is_closed(&self) -> bool {
        self.elapsed.end >= self.session.span().end
    }

    /// Returns the minutes of the session's bars that count despite an anomalous price.
    pub fn outliers(&self) -> impl Iterator<Item = Minute> {
        self.series.outliers()
    }

    /// Returns the session's minutes that an operator has overridden.
    pub fn overridden(&self) -> MinuteSet {
        self.series.overridden().within(self.session.span())
    }

    /// Returns the session's known minutes.
    pub(super) const fn known(&self) -> &MinuteSet {
        self.series.known()
    }

    /// Returns the minute after the newest bar if the session is current, and otherwise `None`.
    pub(super) fn current_until(&self) -> Option<Minute> {
        self.is_current.then_some(self.elapsed.end)
    }

    /// Calls `each` with the record of every bar in the session. The records have no `known_at`, and
    /// their `previous_vwap` may be absent.
    pub fn make_records(mut self, each: impl FnMut(MinuteRecord)) {
        let scope = RecordScope::every_minute(self.session);
        make_records(&mut self.warm, &self.series, &[], scope, each);
    }

    /// Evaluates the session's bars that open before `end`.
    pub fn evaluate(self, end: Minute) -> Evaluation {
        let mut evaluation = self.warm;
        let span = self.session.span();
        evaluation.advance(&self.series, Span::new(span.start, span.end.min(end)));
        evaluation
    }
}

/// A rolling window as it stood at an instant.
pub struct AveragePrice {
    /// The open times of the window's bars, oldest first. There are fewer than the period if
    /// history is short.
    pub bars: Vec<Time>,
    pub value: Option<IndicatorValue>,
    /// Whether there is a value, and no minute from its first bar up to the instant is missing.
    pub complete: bool,
}

/// Returns the rolling window of the last `period` bars before `end`. Its value equals, bit for
/// bit, the value in the series of the newest bar's session.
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
        series.map(|series| series.evaluate(end))
    };
    let session = settings.calendar.session_at((end - 1).start());
    let at_end = evaluate(session).await?;
    // Rounding depends on where the evaluation began. If the newest bar lies in an earlier session,
    // evaluate that whole session to get the same bits as its series has.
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
