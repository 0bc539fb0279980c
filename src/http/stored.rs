//! Finds a symbol's feed, and loads its stored bars.

use std::sync::Arc;

use super::error::ApiError;
use crate::indicator::VwapSettings;
use crate::market::{Candle, Minute, MinuteSet, Source, Span, Symbol, Time};
use crate::monitor::{FeedStatus, Status, SymbolState};
use crate::store::{Store, StoreError, StoredRow};

/// From 1970 to 2200: the times that a request may name.
pub const ALL_TIME: Span = Span::new(Minute(0), Minute(120_968_640));
pub const MINUTES_PER_DAY: i64 = 24 * 60;

/// The feed of this name, or all of them.
pub fn feeds_named(status: &Status, name: Option<&str>) -> Result<Vec<Arc<FeedStatus>>, ApiError> {
    let mut feeds = status.feeds();
    feeds.retain(|feed| name.is_none_or(|name| name == feed.name));
    match name {
        Some(name) if feeds.is_empty() => Err(ApiError::not_found(format!("no feed is {name:?}"))),
        _ => Ok(feeds),
    }
}

/// What is known of a symbol before its bars are read.
pub struct SymbolInfo {
    pub symbol: Symbol,
    /// The feed that runs it, or else one whose sessions its stored rows agree with.
    pub feed: Option<Arc<FeedStatus>>,
    /// Empty unless this daemon runs it.
    pub state: SymbolState,
    /// The newest bar that a row includes.
    pub newest: Option<Minute>,
}

impl SymbolInfo {
    /// Falls back on the stored rows, because a standby has no symbols on its board.
    pub async fn find(status: &Status, store: &dyn Store, name: &str) -> Result<Self, ApiError> {
        let symbol = Symbol::from(name);
        let feeds = status.feeds();
        let running = feeds.iter().find_map(|feed| {
            let state = feed.symbols().get(name)?.clone();
            Some((Some(feed.clone()), state))
        });
        let (feed, state) = running.unwrap_or_default();
        if let Some(newest) = state.newest_row().map(|row| row.minute()) {
            return Ok(Self { symbol, feed, state, newest: Some(newest) });
        }

        let row = newest_stored_row(store, &symbol).await?;
        let feed = match (feed, &row) {
            (Some(feed), _) => Some(feed),
            (None, Some(row)) => likeliest_writer(feeds, row),
            (None, None) => return Err(ApiError::not_found(format!("no symbol is {name:?}"))),
        };
        let newest = row.map(|row| Minute::containing(row.calculation_timestamp));
        Ok(Self { symbol, feed, state, newest })
    }

    pub fn vwap(&self) -> VwapSettings {
        self.feed.as_ref().map(|feed| feed.vwap.clone()).unwrap_or_default()
    }

    /// The venue's clock, where this daemon follows it.
    pub fn market_time(&self) -> Option<Time> {
        self.feed.as_ref()?.health().market_time
    }
}

async fn newest_stored_row(
    store: &dyn Store,
    symbol: &Symbol,
) -> Result<Option<StoredRow>, StoreError> {
    let symbols = std::slice::from_ref(symbol);
    let resume_from = store.progress(symbols).await?.first().and_then(|at| at.resume_from);
    // A bounded range spares the database most of its chunks.
    let recent = resume_from.map(|minute| Span::new(minute - 7 * MINUTES_PER_DAY, ALL_TIME.end));
    for span in recent.into_iter().chain([ALL_TIME]) {
        let rows = store.rows(symbols, span).await?.into_iter();
        if let Some(newest) = rows.max_by_key(|row| row.calculation_timestamp) {
            return Ok(Some(newest));
        }
    }
    Ok(None)
}

fn likeliest_writer(feeds: Vec<Arc<FeedStatus>>, row: &StoredRow) -> Option<Arc<FeedStatus>> {
    let agreeing = feeds.into_iter().filter(|feed| {
        let session = feed.vwap.calendar.session_at(row.calculation_timestamp);
        row.expiration_date == Some(session.period.end)
    });
    agreeing.min_by_key(|feed| row.metadata["venue"] != feed.venue)
}

/// A symbol's stored bars over a run of minutes.
pub struct History {
    /// Oldest first.
    pub bars: Vec<(Candle, Source)>,
    /// The minutes that are held, or known to have had no bar.
    known: MinuteSet,
}

impl History {
    /// Loads `span`, and reaches further back until the rolling windows are warm at `warm_at`.
    pub async fn load(
        store: &dyn Store,
        symbol: &Symbol,
        vwap: &VwapSettings,
        span: Span,
        warm_at: Minute,
    ) -> Result<Self, StoreError> {
        let symbols = std::slice::from_ref(symbol);
        let mut bars: Vec<(Candle, Source)> = vec![];
        let mut loaded = Span::new(span.end, span.end);
        for lookback in vwap.warm_up_lookbacks() {
            let earlier = Span::new(span.start.min(warm_at - lookback), loaded.start);
            if !earlier.is_empty() {
                let mut keep = |_, candle, source| bars.push((candle, source));
                store.scan_bars(symbols, earlier, &mut keep).await?;
                loaded.start = earlier.start;
            }
            let warming = bars.iter().filter(|(candle, _)| candle.minute() < warm_at).count();
            if warming + 1 >= vwap.longest_window() {
                break;
            }
        }
        bars.sort_unstable_by_key(|(candle, _)| candle.time);
        let quiet = store.quiet_minutes(symbols, loaded).await?.into_iter().map(|(_, span)| span);
        let held = bars.iter().map(|(candle, _)| Span::single(candle.minute()));
        let known = held.chain(quiet).collect();
        Ok(Self { bars, known })
    }

    pub fn is_complete(&self, span: Span) -> bool {
        self.known.first_absent_from(span.start) >= span.end
    }

    pub fn missing(&self, span: Span) -> MinuteSet {
        let mut missing = MinuteSet::from(span);
        missing.remove_all(&self.known);
        missing
    }
}
