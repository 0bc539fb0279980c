//! This file carries out the database reads that the engine requests when it loads symbols.

use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Span;
use vwapd_engine::definition::Definition;
use vwapd_engine::{ReadResult, StoreRead};

use crate::history::mark_skipped;
use crate::monitor::FeedStatus;
use crate::query::load_many_definitions;
use crate::store::{Store, StoreError, database_delays};

/// Carries out `read`, and retries with back-off until the database answers. Failures, and the
/// recovery from them, are shown in `status`.
pub async fn read(store: &dyn Store, status: &FeedStatus, read: &StoreRead) -> ReadResult {
    let mut delays = database_delays();
    let mut has_failed = false;
    loop {
        let result = read_once(store, &status.vwap, read).await;
        has_failed |= result.is_err();
        if has_failed {
            status.note_database(result.as_ref().err());
        }
        match result {
            Ok(result) => return result,
            Err(_) => tokio::time::sleep(delays.next_delay()).await,
        }
    }
}

/// Makes one attempt at `read`.
///
/// A read with a span returns the bars and marked minutes in that span. A read without a span
/// begins a load, and returns each symbol's progress, definitions and checkpoint. It may also
/// write: it marks the rows of unfinished sessions before the read's floor as incomplete.
async fn read_once(
    store: &dyn Store,
    vwap: &VwapSettings,
    read: &StoreRead,
) -> Result<ReadResult, StoreError> {
    let Some(span) = read.span else {
        let (progress, checkpoints) =
            tokio::join!(store.progress(&read.symbols), store.checkpoints(&read.symbols));
        let mut progress = progress?;
        // The load skips the unfinished sessions before the floor. Mark their rows first, because
        // the load will advance the progress, which is the only record that they are unfinished.
        if mark_skipped(store, &read.symbols, &progress, read.floor).await? {
            progress = store.progress(&read.symbols).await?;
        }
        let checkpoints = checkpoints.unwrap_or_else(|error| {
            tracing::warn!("cannot read the checkpoints, so every bar is read: {error}");
            vec![]
        });
        let definitions = load_many_definitions(
            store,
            &read.symbols,
            Span::since(read.floor),
            &Definition::of(vwap),
        )
        .await?;
        return Ok(ReadResult { progress, definitions, checkpoints, ..ReadResult::default() });
    };
    let mut bars = vec![];
    store
        .scan_bars(&read.symbols, span, &mut |index, candle, source| {
            bars.push((index, candle, source))
        })
        .await?;
    let marked = store.marked_minutes(&read.symbols, span).await?;
    Ok(ReadResult { bars, marked, ..ReadResult::default() })
}
