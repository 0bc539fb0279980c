//! Adds and removes an operator's overrides, and brings the rows in line with them.

use anyhow::{Result, bail};
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::series::{NoteKind, Series, SeriesChanges};
use vwapd_engine::batch::{Batch, Edit, Override};

use super::plan::HistoryPlan;
use super::reconcile::RowCounts;
use super::replay_job::{Mode, Replay};
use super::symbol_store::SymbolStore;

/// Stores an override and rewrites the rows that cover its minute. `now` is the first minute that
/// has not closed, and must lie after the override.
pub async fn add_override(
    target: &SymbolStore<'_>,
    entry: Override,
    now: Minute,
) -> Result<RowCounts> {
    let minute = entry.minute;
    let span = Span::single(minute);
    let mut plan = target.plan(span).await?;
    let session = plan.session_at(minute);
    let stored = target.loader().load(session.span()).await?;
    let unfinished_from = target.progress().await?.resume_from.unwrap_or(now);
    if stored.known().is_empty() && session.span().end <= unfinished_from {
        bail!(
            "no bar of the session of {} is stored, so there is nothing to correct; \
             first store the session with `vwapd backfill` or `vwapd import`",
            session.date
        );
    }
    let mut batch = Batch::default();
    if !stored.known().contains(minute) {
        batch.note(&target.symbol, NoteKind::Filled, &span.into());
    } else if stored.bar(minute).is_none() && !stored.overridden().contains(minute) {
        batch.note(&target.symbol, NoteKind::Quiet, &span.into());
    }
    // The same override is not recorded twice, but its rows are checked again.
    let overrides = target.store.overrides(Some(&target.symbol)).await?;
    let edit = match overrides.iter().any(|stored| stored.entry == entry) {
        true => Edit::RestoreOverride(minute),
        false => Edit::SetOverride(entry),
    };
    change_minute(target, &mut plan, minute, edit, batch, now).await
}

/// Removes the override of `minute`, and rewrites the rows that cover the minute.
pub async fn remove_override(
    target: &SymbolStore<'_>,
    minute: Minute,
    now: Minute,
) -> Result<RowCounts> {
    let mut plan = target.plan(Span::single(minute)).await?;
    change_minute(target, &mut plan, minute, Edit::RemoveOverride(minute), Batch::default(), now)
        .await
}

/// Commits `edit` with the rest of `batch`, and then replays the minute's session and the later
/// sessions that depend on the minute.
async fn change_minute(
    target: &SymbolStore<'_>,
    plan: &mut HistoryPlan,
    minute: Minute,
    edit: Edit,
    mut batch: Batch,
    now: Minute,
) -> Result<RowCounts> {
    let span = Span::single(minute);
    let sessions = plan.session_at(minute).span();
    plan.fill(sessions);
    target.save(plan).await?;
    let changes = &SeriesChanges { revised: span.into(), ..SeriesChanges::default() };
    let marks = target.mark_revised(plan, &changes.revised).await?;
    for edit in marks.into_iter().chain([edit, Edit::NoteChange(span)]) {
        batch.edit(target.symbol.clone(), edit);
    }
    target.write(batch).await?;
    let replay =
        Replay { plan, sessions, changed_from: sessions.start, changes, now, mode: Mode::Write };
    Ok(replay.run(target).await?.counts)
}

/// Stores again each override in `span` that `stored` lacks, because retention has removed the
/// override's bar or mark. Returns whether `stored` lacked any, and must therefore be loaded again.
pub(super) async fn restore_overrides(
    target: &SymbolStore<'_>,
    stored: &Series,
    span: Span,
) -> Result<bool> {
    let absent: MinuteSet = stored.overridden().within(span).without(stored.known());
    let Some(bounds) = absent.bounds() else { return Ok(false) };
    let edits = absent.minutes().map(Edit::RestoreOverride).chain([Edit::NoteChange(bounds)]);
    let edits = edits.map(|edit| (target.symbol.clone(), edit)).collect();
    target.write(Batch { edits, ..Batch::default() }).await?;
    Ok(true)
}
