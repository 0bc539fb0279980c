//! Compares a symbol's checkpoint with a rebuild from its stored bars.

use anyhow::Result;

use super::symbol_store::SymbolStore;
use crate::batch::{Batch, Edit};
use crate::checkpoint::with_window;
use crate::market::{MinuteSet, Span};
use crate::series::Evaluation;
use crate::stored::CHUNK_MINUTES;

/// Gives true if it was wrong. Its daemon may have started from it, and so is asked to rebuild.
pub async fn repair_checkpoint(target: &SymbolStore<'_>, settings: &str) -> Result<bool> {
    let read = async || target.store.checkpoints(std::slice::from_ref(&target.symbol)).await;
    let (progress, Some(checkpoint)) = (target.progress().await?, read().await?.pop()) else {
        return Ok(false);
    };
    let Some(state) = checkpoint.open(settings, &target.vwap, &progress) else { return Ok(false) };

    // Older bars are in no value, and may have expired.
    let needed = Span::new(target.vwap.oldest_needed(state.resume, 0), checkpoint.span.end);
    let (mut rebuilt, mut missing) = (Evaluation::new(target.vwap.clone()), MinuteSet::default());
    for chunk in with_window(needed, &state.totals).chunks(CHUNK_MINUTES) {
        let series = target.loader().load(chunk).await?;
        missing.insert_all(&series.missing(chunk).intersect(&state.confirmed));
        rebuilt.advance(&series, chunk);
    }
    if missing.is_empty() && checkpoint.agrees(&state, rebuilt.calculator()) {
        return Ok(false);
    }
    // A correction that came meanwhile has voided it, and is no fault of its own.
    if read().await?.pop() != Some(checkpoint) {
        return Ok(false);
    }
    let request = Edit::RequestRebuild(progress.resume_from.unwrap_or(state.resume));
    target
        .write(Batch { edits: vec![(target.symbol.clone(), request)], ..Batch::default() })
        .await?;
    Ok(true)
}
