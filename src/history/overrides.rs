//! Adds and removes an operator's overrides, and brings the rows in line with them.

use anyhow::{Result, bail};
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::series::{NoteKind, Series, SeriesChanges};
use vwapd_core::vwap::Session;
use vwapd_engine::batch::{Batch, Edit, Override};

use super::compare::lacks_bars_of;
use super::plan::HistoryPlan;
use super::reconcile::RowCounts;
use super::replay_job::{Mode, Replay};
use super::symbol_store::SymbolStore;
use crate::query::is_session_row;
use crate::store::StoredRow;

const STORE_IT: &str = "first store the session with `vwapd backfill` or `vwapd import`";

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
    let stored = load_unexpired(target, session).await?;
    let unfinished_from = target.progress().await?.resume_from.unwrap_or(now);
    if stored.known().is_empty() && session.span().end <= unfinished_from {
        let date = session.date;
        bail!(
            "no bar of the session of {date} is stored, so there is nothing to correct; {STORE_IT}"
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
    load_unexpired(target, plan.session_at(minute)).await?;
    change_minute(target, &mut plan, minute, Edit::RemoveOverride(minute), Batch::default(), now)
        .await
}

/// Loads a session's series. Fails if the session's complete row counts bars that are no longer
/// stored, because a change to a minute would replace that row with an incomplete row.
async fn load_unexpired(target: &SymbolStore<'_>, session: Session) -> Result<Series> {
    // The rows are read first, so that no row counts a bar that a daemon stores after the load.
    let rows = target.store.rows(std::slice::from_ref(&target.symbol), session.span()).await?;
    let stored = target.loader().load(session.span()).await?;
    let has_expired = |row: &StoredRow| {
        is_session_row(row, session) && row.is_complete() && lacks_bars_of(row, &stored, session)
    };
    if rows.iter().any(has_expired) {
        bail!(
            "bars of the session of {} are no longer stored, so its rows cannot be calculated again; \
             {STORE_IT}",
            session.date
        );
    }
    Ok(stored)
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
