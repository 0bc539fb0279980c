//! Marks as incomplete the rows that a daemon or a job left in mid-session and that nobody will
//! finish.
//!
//! Such a row is correct as of its stamp, but a reader would take it for the session's closing
//! value.

use std::collections::{BTreeMap, HashSet};

use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::EngineSettings;
use vwapd_engine::batch::{Batch, Edit, Progress};

use super::compare::is_cut_short;
use super::symbol_store::SymbolStore;
use crate::config::SymbolList;
use crate::query::SeriesLoader;
use crate::store::{SYMBOLS_PER_READ_OF_ROWS, Store, StoreError, StoredRow};

/// How long after a session's end a sweep spares the rows of a symbol that this feed does not list.
/// Another daemon may run the symbol, and gets this long to finish the session.
const GRACE_MINUTES: i64 = 120;
/// How far before its first session a backfill looks for unfinished rows.
const BACKFILL_LOOKBACK_MINUTES: i64 = 35 * 1440;

/// Runs a *sweep*, in which a feed marks as incomplete the rows that stop in mid-session and that
/// no daemon will finish.
///
/// `symbols` holds stored names with their progress. The sweep considers the names that have the
/// feed's prefix, lie in its shard and fit its origin. For a symbol in `list`, it marks the
/// sessions that are too old for the engine to catch up on. For any other symbol, it marks the
/// sessions that have been closed for `GRACE_MINUTES`.
pub async fn mark_unfinished_rows(
    store: &dyn Store,
    settings: &EngineSettings,
    list: &SymbolList,
    symbols: &[(String, Progress)],
    now: Minute,
) -> Result<(), StoreError> {
    let ours = symbols.iter().filter(|(name, progress)| {
        list.venue_name(name).is_some() && settings.origin.may_join(progress.origin.as_ref())
    });
    let by_resume = by_resume(ours.map(|(name, progress)| (name.as_str().into(), progress)));
    let floor = settings.floor(now);
    let is_left_behind = |row: &StoredRow, end: Minute| match list.find(&row.symbol) {
        Some(_) => end <= floor,
        None => end <= now - GRACE_MINUTES,
    };
    let mut count = 0;
    for (resume, symbols) in by_resume {
        let rows = store.rows(&symbols, Span::new(resume, now + 1)).await?;
        count += mark_cut_short(store, &rows, resume, is_left_behind).await?;
    }
    report(count);
    Ok(())
}

/// Marks the cut-short rows of the unfinished sessions that end by `floor`, which the engine skips
/// when it loads `symbols`. Returns true if any row was marked.
///
/// `progress` holds the progress of each symbol, in the same order.
pub async fn mark_skipped(
    store: &dyn Store,
    symbols: &[Symbol],
    progress: &[Progress],
    floor: Minute,
) -> Result<bool, StoreError> {
    let skipped = symbols.iter().zip(progress).filter(|(_, it)| it.resume_from < Some(floor));
    let mut count = 0;
    for (resume, symbols) in by_resume(skipped.map(|(symbol, it)| (symbol.clone(), it))) {
        let rows = store.rows(&symbols, Span::new(resume, floor)).await?;
        count += mark_cut_short(store, &rows, resume, |_, end| end <= floor).await?;
    }
    report(count);
    Ok(count > 0)
}

/// Groups symbols by their resume point, in groups that are small enough for one read of rows.
/// Symbols without a resume point are left out.
fn by_resume<'a>(
    symbols: impl Iterator<Item = (Symbol, &'a Progress)>,
) -> Vec<(Minute, Vec<Symbol>)> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (symbol, resume) in symbols.filter_map(|(symbol, it)| Some((symbol, it.resume_from?))) {
        groups.entry(resume).or_default().push(symbol);
    }
    let parts = groups.iter().flat_map(|(resume, all)| {
        all.chunks(SYMBOLS_PER_READ_OF_ROWS).map(|symbols| (*resume, symbols.to_vec()))
    });
    parts.collect()
}

fn report(sessions: usize) {
    if sessions > 0 {
        tracing::warn!(
            "{sessions} sessions were left unfinished, and are marked incomplete; `vwapd backfill` finishes them"
        );
    }
}

/// Marks one symbol's rows that stop in mid-session as incomplete (see [`is_cut_short`]). It covers
/// the unfinished sessions within [`BACKFILL_LOOKBACK_MINUTES`] before `start`.
///
/// A backfill calls this, because a feed's sweep ([`mark_unfinished_rows`]) might never see a symbol
/// that only backfills write.
pub(super) async fn mark_unfinished_before(
    target: &SymbolStore<'_>,
    start: Minute,
) -> anyhow::Result<()> {
    if let Some(resume) = target.progress().await?.resume_from.filter(|resume| *resume < start) {
        let span = Span::new(resume.max(start - BACKFILL_LOOKBACK_MINUTES), start);
        mark_cut_short(target.store, &target.rows(span).await?, span.start, |_, end| end <= start)
            .await?;
    }
    Ok(())
}

/// Marks as incomplete each complete row that is cut short and that `is_left_behind` accepts,
/// together with the symbol's other rows of the same stamp. Returns the number of sessions marked.
///
/// `resume` is the start of a session that the rows' symbols have not finished. `is_left_behind`
/// receives a row and the end of the row's session.
async fn mark_cut_short(
    store: &dyn Store,
    rows: &[StoredRow],
    resume: Minute,
    is_left_behind: impl Fn(&StoredRow, Minute) -> bool,
) -> Result<usize, StoreError> {
    let mut batch = Batch::default();
    let mut seen = HashSet::new();
    for row in rows {
        let Some(end) = row.expiration_date.map(Minute::at_or_after) else { continue };
        if !row.is_complete() || row.minute() + 1 >= end || !is_left_behind(row, end) {
            continue;
        }
        // An anchor may end before its session does, so an early stamp on its row proves nothing.
        // If the row was cut short, the other rows share its stamp, and it is marked with them.
        if row.indicator_type.starts_with("vwap_")
            || !seen.insert((row.symbol.clone(), row.minute(), end))
        {
            continue;
        }
        let rest = SeriesLoader::new(store, &row.symbol).load(Span::new(row.minute(), end)).await?;
        if is_cut_short(row, &rest, end) {
            // Also request a rebuild. If a daemon does run the symbol and knows the row to be
            // complete, it then writes the row again.
            let edits = [
                Edit::MarkIncomplete(Span::single(row.minute()), None),
                Edit::RequestRebuild(resume),
            ];
            batch.edits.extend(edits.map(|edit| (row.symbol.clone(), edit)));
        }
    }
    if !batch.is_empty() {
        store.write(&batch, None).await?;
    }
    Ok(batch.edits.len() / 2)
}
