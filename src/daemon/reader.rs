//! Carries out the engine's reads.

use super::writer::{database_delays, note_database};
use crate::engine::{Read, ReadResult};
use crate::history::mark_skipped;
use crate::monitor::FeedStatus;
use crate::store::{Store, StoreError};

/// Keeps trying until the database answers.
pub async fn read(store: &dyn Store, status: &FeedStatus, read: &Read) -> ReadResult {
    let (mut delays, mut has_failed) = (database_delays(), false);
    loop {
        let result = read_once(store, read).await;
        has_failed |= result.is_err();
        if has_failed {
            note_database(status, result.as_ref().err());
        }
        match result {
            Ok(result) => return result,
            Err(_) => tokio::time::sleep(delays.next_delay()).await,
        }
    }
}

pub async fn read_once(store: &dyn Store, read: &Read) -> Result<ReadResult, StoreError> {
    let Some(span) = read.span else {
        let mut progress = store.progress(&read.symbols).await?;
        // The load is about to move the progress on, which is the only record of these sessions.
        if mark_skipped(store, &read.symbols, &progress, read.floor).await? {
            progress = store.progress(&read.symbols).await?;
        }
        return Ok(ReadResult { progress, ..ReadResult::default() });
    };
    let mut bars = vec![];
    store
        .scan_bars(&read.symbols, span, &mut |index, candle, source| {
            bars.push((index, candle, source))
        })
        .await?;
    Ok(ReadResult {
        bars,
        marked: store.marked_minutes(&read.symbols, span).await?,
        progress: vec![],
    })
}
