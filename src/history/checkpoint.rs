//! Checks a symbol's checkpoint against a rebuild from its stored bars, as part of the audit.

use std::sync::Arc;

use anyhow::Result;
use vwapd_core::market::{MinuteSet, Span};
use vwapd_core::series::Evaluation;
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::checkpoint::with_window;

use super::symbol_store::SymbolStore;
use crate::query::CHUNK_MINUTES;

/// Compares the symbol's checkpoint with a rebuild, and returns true if the checkpoint was wrong.
///
/// A wrong checkpoint is voided. The symbol's daemon may have started from it, so the daemon is
/// also asked to rebuild. `settings` is the digest of the engine's settings. A checkpoint that the
/// engine could not use with those settings is not checked.
pub async fn repair_checkpoint(target: &SymbolStore<'_>, settings: &str) -> Result<bool> {
    let read = async || target.store.checkpoints(std::slice::from_ref(&target.symbol)).await;
    let (progress, Some(checkpoint)) = (target.progress().await?, read().await?.pop()) else {
        return Ok(false);
    };
    let vwap = Arc::new(target.vwap.with_saved(&progress.anchors));
    let Some(state) = checkpoint.open(settings, &vwap, &progress) else { return Ok(false) };

    // Bars before this span contribute to no value, and retention may have dropped them.
    let needed = Span::new(vwap.oldest_needed(state.resume, 0), checkpoint.span.end);
    let mut rebuilt = Evaluation::new(vwap);
    let mut missing = MinuteSet::default();
    for chunk in with_window(needed, &state.totals).chunks(CHUNK_MINUTES) {
        let series = target.loader().load(chunk).await?;
        missing.insert_all(&series.missing(chunk).intersect(&state.confirmed));
        rebuilt.advance(&series, chunk);
    }
    if missing.is_empty() && checkpoint.agrees(&state, rebuilt.calculator()) {
        return Ok(false);
    }
    let checkpoint_span = checkpoint.span;
    // If the checkpoint has changed during the rebuild, a correction may have voided it. The
    // difference then does not show that the checkpoint was wrong.
    if read().await?.pop() != Some(checkpoint) {
        return Ok(false);
    }
    let request = Edit::RequestRebuild(progress.resume_from.unwrap_or(state.resume));
    let edits =
        [Edit::NoteChange(checkpoint_span), request].map(|edit| (target.symbol.clone(), edit));
    target.write(Batch { edits: edits.into(), ..Batch::default() }).await?;
    Ok(true)
}
