//! This file evaluates any span of a symbol's stored bars, one piece at a time.

use std::sync::Arc;

use vwapd_core::indicator::{SESSION_INDICATOR, VwapSettings};
use vwapd_core::market::{Candle, Minute, Span, Symbol};
use vwapd_core::series::{Doubt, LiveCoverage, SeriesChanges, SpanEvaluation, SpanValue};

use super::DerivedSeries;
use super::loader::SeriesLoader;
use super::session::{Present, SessionSeries};
use crate::store::{Store, StoreError};

/// How many minutes are read at once. A piece is kept short, because a feed's write of the newest
/// minute may begin during the read.
const PIECE_MINUTES: i64 = 1440;

/// How a span treats minutes at its end that are not due yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpanEnd {
    /// Every minute of the span counts, even a minute whose bar is still on its way.
    Fixed,
    /// The span reaches the present, and leaves out the newest minutes if their bars are not due.
    Present,
}

/// A reader that calculates the value of a span from a symbol's stored bars, one piece at a time.
pub struct SpanReader {
    symbol: Symbol,
    derived: Option<Arc<dyn DerivedSeries>>,
    changes: SeriesChanges,
    evaluation: SpanEvaluation,
    /// The first minute that is not due. The evaluation stops here, or just after the newest bar
    /// before `end` if that bar is later.
    due: Minute,
    /// The end of the requested span.
    end: Minute,
    /// The first minute that has not been read.
    read_until: Minute,
    /// Whether a daemon doubts some minute of a session that the span touches.
    doubt: Doubt,
}

impl SpanReader {
    /// Prepares to read `span`, and works out from `present` which of its minutes are due or in
    /// doubt.
    pub async fn open(
        store: &dyn Store,
        symbol: &Symbol,
        settings: &VwapSettings,
        (span, end): (Span, SpanEnd),
        present: &Present,
    ) -> Result<Self, StoreError> {
        let due = match present {
            Present::Live(LiveCoverage { due, .. }) | Present::Stored { due, .. } => *due,
            Present::Derived(derived) => derived.due(),
        };
        let mut reader = Self {
            symbol: symbol.clone(),
            derived: present.derived(settings),
            changes: present.changes(),
            evaluation: SpanEvaluation::new(settings, span.start),
            due,
            end: span.end,
            read_until: span.start,
            doubt: Doubt::None,
        };
        if matches!(present, Present::Stored { .. }) && !span.is_empty() {
            reader.adopt_rows(store, settings, span, present).await?;
        }
        if let Some(derived) = reader.derived.as_ref().filter(|_| !span.is_empty()) {
            reader.doubt = derived.doubt(store, span).await?;
        }
        if end == SpanEnd::Fixed {
            reader.due = span.end;
        }
        Ok(reader)
    }

    /// Adopts the verdicts of the stored rows for the unfinished sessions that `span` touches.
    /// Until a daemon finishes a session, only its rows show which minutes it presumed quiet or
    /// doubted.
    async fn adopt_rows(
        &mut self,
        store: &dyn Store,
        settings: &VwapSettings,
        span: Span,
        present: &Present,
    ) -> Result<(), StoreError> {
        let symbols = std::slice::from_ref(&self.symbol);
        let calendar = &settings.calendar;
        let Some(resume_from) = store.progress(symbols).await?[0].resume_from else {
            return Ok(());
        };
        let unfinished = Span::new(
            resume_from.max(calendar.session_start(span.start)),
            calendar.session_at(span.last().start()).span().end,
        );
        if unfinished.is_empty() {
            return Ok(());
        }
        let mut rows = store.rows(symbols, unfinished).await?;
        rows.retain(|row| row.indicator_type == SESSION_INDICATOR);
        rows.sort_by_key(|row| row.calculation_timestamp);
        let settings =
            Arc::new(VwapSettings { rolling: vec![], anchors: vec![], ..settings.clone() });
        let due = self.due;
        for row in rows {
            let session = calendar.session_at(row.calculation_timestamp);
            let series =
                SessionSeries::load(store, &self.symbol, &settings, session, present).await?;
            self.changes.quiet.insert_all(series.known());
            self.doubt = self.doubt.max(series.unexplained_doubt());
            self.due = series.current_until().unwrap_or(due);
        }
        Ok(())
    }

    pub fn is_finished(&self) -> bool {
        self.read_until >= self.end
    }

    /// Reads the next piece, and calls `each` with the value after every bar.
    pub async fn advance(
        &mut self,
        store: &dyn Store,
        each: impl FnMut(&Candle, SpanValue),
    ) -> Result<(), StoreError> {
        let piece = Span::new(self.read_until, self.end.min(self.read_until + PIECE_MINUTES));
        // The evaluation may have stopped before the end of the last piece, at minutes that were
        // not due. Read from there, because a later bar makes those minutes due.
        let unread = Span::new(self.evaluation.span().end, piece.end);
        let series = SeriesLoader::new(store, &self.symbol)
            .with(&self.changes)
            .of(self.derived.as_deref())
            .load(unread)
            .await?;
        let bars_until = series.all_bars().last().map(|(bar, _)| bar.minute() + 1);
        let end = piece.end.min(self.due.max(bars_until.unwrap_or(self.due)));
        self.evaluation.advance(series, end, each);
        self.read_until = piece.end;
        Ok(())
    }

    /// Reads the rest of the span and returns its value.
    pub async fn finish(mut self, store: &dyn Store) -> Result<SpanValue, StoreError> {
        while !self.is_finished() {
            self.advance(store, |_, _| ()).await?;
        }
        Ok(self.value())
    }

    /// Returns the value of the part of the span that has been read.
    pub fn value(&self) -> SpanValue {
        self.evaluation.value(self.doubt)
    }

    pub const fn evaluation(&self) -> &SpanEvaluation {
        &self.evaluation
    }
}
