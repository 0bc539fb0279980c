//! Stores the checked bars of one or more symbols, and writes the rows of their sessions.
//!
//! Several symbols go through time together, and each step's bars share one write. The bars are
//! indexed by time first, so that is several times as fast as storing one symbol after another.

use anyhow::Result;
use futures_util::{Stream, StreamExt};
use vwapd_core::market::{Candle, Minute, Span};
use vwapd_engine::batch::Batch;

use super::job::{BarChunks, ImportJob, ImportStep, Imported};
use crate::history::overrides::restore_overrides;
use crate::history::symbol_store::SymbolStore;
use crate::query::load_together;

/// The most symbols that should be imported together. A step then holds a day of each.
pub const SYMBOLS_PER_IMPORT: usize = 160;
/// The most days in a step of few symbols.
const DAYS_PER_STEP: usize = 28;

/// Does the same as [`import_together`] for one symbol.
pub async fn import_bars(
    target: &SymbolStore<'_>,
    chunks: impl Stream<Item = Result<Vec<Candle>>>,
    has_every_bar: bool,
    now: Minute,
) -> Result<Imported> {
    import_together(vec![(target, chunks.boxed_local())], has_every_bar, now).await?.remove(0)
}

/// Stores each symbol's bars, and writes the rows of their sessions. The targets must have the same
/// store and origin, and the bars must lie before `now`.
///
/// With `has_every_bar`, the missing minutes of the sessions are stored as quiet, unless trades were
/// seen in them. In an open session, this stops at the last bar.
///
/// Returns a result for each symbol, in order. A symbol of another origin fails alone, whereas a
/// failed write ends the import of all.
pub async fn import_together<'a>(
    symbols: Vec<(&'a SymbolStore<'a>, BarChunks<'a>)>,
    has_every_bar: bool,
    now: Minute,
) -> Result<Vec<Result<Imported>>> {
    let days = (SYMBOLS_PER_IMPORT / symbols.len().max(1)).clamp(1, DAYS_PER_STEP);
    let mut jobs = vec![];
    for (target, chunks) in symbols {
        jobs.push(ImportJob::start(target, chunks, now).await);
    }
    let mut open = Vec::from_iter(jobs.iter_mut().flatten().flatten());
    while let Some(start) = open.iter().map(|job| job.done.end).min() {
        let limit = start + 1440 * days as i64;
        let mut steps = vec![];
        for job in open.iter_mut().filter(|job| job.done.end < limit) {
            let step = job.next_step(limit).await?;
            steps.push((&mut **job, step));
        }
        commit(steps, has_every_bar).await?;
        open.retain(|job| job.has_bars_left());
    }
    let mut results = vec![];
    for job in jobs {
        results.push(match job {
            Ok(Some(job)) => job.finish().await,
            other => other.map(|_| Imported::default()),
        });
    }
    Ok(results)
}

/// Stores the bars of all steps in one write, and their rows in the next.
async fn commit(
    mut steps: Vec<(&mut ImportJob<'_>, ImportStep)>,
    has_every_bar: bool,
) -> Result<()> {
    let Some(span) = steps.iter().map(|(_, step)| step.sessions).reduce(Span::hull) else {
        return Ok(());
    };
    let writer = steps[0].0.target;
    let store = writer.store;
    let names = Vec::from_iter(steps.iter().map(|(job, _)| job.target.symbol.clone()));

    let mut all_series = load_together(store, &names, span).await?;
    for ((job, step), series) in steps.iter().zip(&mut all_series) {
        if restore_overrides(job.target, series, step.sessions).await? {
            *series = job.target.loader().load(span).await?;
        }
    }
    let progress = store.progress(&names).await?;
    let has_daemon =
        progress.iter().any(|it| it.resume_from.is_some()) && store.has_leader().await?;
    let mut bars = Batch::default();
    for (((job, step), series), progress) in steps.iter_mut().zip(&mut all_series).zip(progress) {
        bars.append(
            job.bar_batch(step, series, progress.resume_from, has_daemon, has_every_bar).await?,
        );
    }
    writer.write_any(bars).await?;

    let mut stored = store.rows(&names, span).await?;
    let progress = store.progress(&names).await?;
    let mut rows = Batch::default();
    for (((job, _), series), progress) in steps.iter_mut().zip(&all_series).zip(progress) {
        let own = stored.extract_if(.., |row| row.symbol == job.target.symbol).collect();
        rows.append(job.row_batch(series, own, progress.resume_from));
    }
    writer.write_any(rows).await
}
