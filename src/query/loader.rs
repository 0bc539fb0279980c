//! This file loads the series of one symbol or composite, and the earlier bars that its values
//! need.

use std::sync::Arc;

use vwapd_core::indicator::{VwapSettings, warm_up_lookbacks};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::{Evaluation, Series, SeriesChanges};

use super::DerivedSeries;
use super::bars::load_each;
use crate::store::{Store, StoreError, StoredRow};

/// How many minutes of a long span are in memory at once.
pub const CHUNK_MINUTES: i64 = 30 * 1440;
/// How many minutes before a symbol's resume point the first search for its newest row begins.
const RECENT_ROW_MINUTES: i64 = 7 * 1440;

/// A source of one symbol's series over any span.
#[derive(Clone, Copy)]
pub struct SeriesLoader<'a> {
    pub store: &'a dyn Store,
    /// The symbol's stored name.
    pub symbol: &'a Symbol,
    /// The changes to apply on top of the stored series.
    pub changes: Option<&'a SeriesChanges>,
    /// The source of the series, if the symbol has no bars of its own.
    pub derived: Option<&'a dyn DerivedSeries>,
}

impl<'a> SeriesLoader<'a> {
    pub const fn new(store: &'a dyn Store, symbol: &'a Symbol) -> Self {
        Self { store, symbol, changes: None, derived: None }
    }

    /// Returns a loader that applies `changes` to everything that it loads.
    #[must_use]
    pub const fn with(self, changes: &'a SeriesChanges) -> Self {
        Self { changes: Some(changes), ..self }
    }

    /// Returns a loader that reads from `derived`, if that is given, instead of the symbol's own
    /// bars.
    #[must_use]
    pub const fn of(self, derived: Option<&'a dyn DerivedSeries>) -> Self {
        Self { derived, ..self }
    }

    /// Returns the series within `span`, with the changes applied.
    pub async fn load(&self, span: Span) -> Result<Series, StoreError> {
        let symbols = std::slice::from_ref(self.symbol);
        let span = span.intersect(Span::ALL_TIME);
        if span.is_empty() {
            return Ok(Series::default());
        }
        let mut series = match self.derived {
            Some(derived) => derived.load(self.store, span).await?,
            None => load_each(self.store, symbols, span).await?.pop().unwrap_or_default(),
        };
        self.changes.into_iter().for_each(|changes| changes.apply_to(&mut series, span));
        Ok(series)
    }

    /// Returns an evaluation that is ready for the session that begins at `start`. The evaluation
    /// has taken in the earlier bars that the session's rolling windows and anchors need.
    pub async fn warm_up(
        &self,
        settings: &Arc<VwapSettings>,
        start: Minute,
    ) -> Result<Evaluation, StoreError> {
        self.warm_up_since(settings, start, start).await
    }

    /// Does the same as [`Self::warm_up`], and also takes in all bars from `oldest` on.
    pub async fn warm_up_since(
        &self,
        settings: &Arc<VwapSettings>,
        oldest: Minute,
        start: Minute,
    ) -> Result<Evaluation, StoreError> {
        let mut recent = Series::default();
        let mut span = Span::default();
        for lookback in warm_up_lookbacks(settings.longest_window()) {
            span = Span::new(start - lookback, start);
            recent = self.load(span).await?;
            if recent.all_bars().len() >= settings.longest_window() {
                break;
            }
        }
        let mut evaluation = Evaluation::new(settings.clone());
        let anchored = Span::new(settings.oldest_needed(start, 0).min(oldest), span.start);
        for chunk in anchored.intersect(Span::ALL_TIME).chunks(CHUNK_MINUTES) {
            evaluation.advance(&self.load(chunk).await?, chunk);
        }
        evaluation.advance(&recent, span);
        Ok(evaluation)
    }
}

/// Returns the symbol's row with the latest timestamp, of any indicator.
pub async fn newest_row(
    store: &dyn Store,
    symbol: &Symbol,
) -> Result<Option<StoredRow>, StoreError> {
    let symbols = std::slice::from_ref(symbol);
    let resume_from = store.progress(symbols).await?.first().and_then(|at| at.resume_from);
    // Search the recent rows first, because a bounded range lets the database skip most of its
    // chunks.
    let recent =
        resume_from.map(|minute| Span::new(minute - RECENT_ROW_MINUTES, Span::ALL_TIME.end));
    for span in recent.into_iter().chain([Span::ALL_TIME]) {
        let rows = store.rows(symbols, span).await?.into_iter();
        if let Some(newest) = rows.max_by_key(|row| row.calculation_timestamp) {
            return Ok(Some(newest));
        }
    }
    Ok(None)
}
