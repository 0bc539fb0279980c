//! Carries out the engine's reads.

use std::sync::Arc;

use super::writer::{database_delays, note_database};
use crate::engine::{Read, Recalled};
use crate::monitor::FeedBoard;
use crate::store::{Store, StoreError};

/// Keeps trying until the database answers.
pub async fn read(store: Arc<dyn Store>, board: Arc<FeedBoard>, read: &Read) -> Recalled {
    let (mut delays, mut has_failed) = (database_delays(), false);
    loop {
        let result = read_once(&*store, read).await;
        has_failed |= result.is_err();
        if has_failed {
            note_database(&board, result.as_ref().err());
        }
        match result {
            Ok(recalled) => return recalled,
            Err(_) => tokio::time::sleep(delays.next_delay()).await,
        }
    }
}

async fn read_once(store: &dyn Store, read: &Read) -> Result<Recalled, StoreError> {
    let Some(span) = read.span else {
        let resume = store
            .progress(&read.symbols)
            .await?
            .iter()
            .map(|progress| progress.resume_from)
            .collect();
        return Ok(Recalled { resume, ..Recalled::default() });
    };
    let mut bars = vec![];
    store
        .scan_bars(&read.symbols, span, &mut |index, candle, source| {
            bars.push((index, candle, source))
        })
        .await?;
    Ok(Recalled { bars, quiet: store.quiet_minutes(&read.symbols, span).await?, resume: vec![] })
}
