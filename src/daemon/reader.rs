//! Carries out the engine's reads.

use std::sync::Arc;

use super::writer::{database_delays, note_database};
use crate::engine::{Read, ReadResult};
use crate::monitor::FeedStatus;
use crate::store::{Store, StoreError};

/// Keeps trying until the database answers.
pub async fn read(store: Arc<dyn Store>, status: Arc<FeedStatus>, read: &Read) -> ReadResult {
    let (mut delays, mut has_failed) = (database_delays(), false);
    loop {
        let result = read_once(&*store, read).await;
        has_failed |= result.is_err();
        if has_failed {
            note_database(&status, result.as_ref().err());
        }
        match result {
            Ok(recalled) => return recalled,
            Err(_) => tokio::time::sleep(delays.next_delay()).await,
        }
    }
}

async fn read_once(store: &dyn Store, read: &Read) -> Result<ReadResult, StoreError> {
    let Some(span) = read.span else {
        let resume = store
            .progress(&read.symbols)
            .await?
            .iter()
            .map(|progress| progress.resume_from)
            .collect();
        return Ok(ReadResult { resume, ..ReadResult::default() });
    };
    let mut bars = vec![];
    store
        .scan_bars(&read.symbols, span, &mut |index, candle, source| {
            bars.push((index, candle, source))
        })
        .await?;
    Ok(ReadResult { bars, quiet: store.quiet_minutes(&read.symbols, span).await?, resume: vec![] })
}
