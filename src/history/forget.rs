//! Removes all or part of what is stored of one symbol, for `vwapd forget`.

use anyhow::Result;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::{Origin, SeriesChanges};
use vwapd_engine::batch::Edit;
use vwapd_engine::definition::{DefinitionEdit, Stretch};

use super::replay_job::{Mode, Replay};
use super::symbol_store::{SymbolStore, make_edits};
use crate::store::{DeleteMode, Store};

/// A summary of what is stored of a symbol within some span.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Contents {
    pub bars: u64,
    pub quiet_minutes: i64,
    pub rows: usize,
    pub overrides: usize,
    /// The span from the first to the last minute that has a bar, a row, an override, or a mark as quiet or
    /// traded. It is `None` if nothing is stored.
    pub bounds: Option<Span>,
}

impl Contents {
    pub async fn of(store: &dyn Store, symbol: &Symbol, span: Span) -> Result<Self> {
        let symbols = std::slice::from_ref(symbol);
        let mut contents = Self::default();
        let mut count = |_, bar: vwapd_core::Candle, _| {
            contents.bars += 1;
            contents.include(Span::single(bar.minute()));
        };
        store.scan_bars(symbols, span, &mut count).await?;
        let marked = store.marked_minutes(symbols, span).await?;
        contents.quiet_minutes = marked.quiet.iter().map(|(_, run)| run.len()).sum();
        contents.overrides = marked.overridden.len();
        let runs = [marked.quiet, marked.traded, marked.overridden].concat();
        runs.into_iter().for_each(|(_, run)| contents.include(run));
        for row in store.rows(symbols, span).await? {
            contents.rows += 1;
            contents.include(Span::single(row.minute()));
        }
        Ok(contents)
    }

    fn include(&mut self, span: Span) {
        let all = self.bounds.unwrap_or(span);
        self.bounds = Some(Span::new(all.start.min(span.start), all.end.max(span.end)));
    }
}

/// Removes the symbol's bars, quiet minutes, overrides and rows in `span`, and marks the later rows that
/// depend on them as incomplete. If nothing is left, another origin may then use the name.
pub async fn forget(target: &SymbolStore<'_>, span: Span, now: Minute) -> Result<()> {
    let SymbolStore { store, symbol, .. } = target;
    let everything = Contents::of(*store, symbol, Span::ALL_TIME).await?.bounds;
    let is_whole = everything.is_none_or(|all| all.intersect(span) == all);
    let rebuild = Edit::RequestRebuild(target.progress().await?.resume_from.unwrap_or(now));
    let edit = |edits| make_edits(*store, symbol, edits);

    if is_whole {
        // Set an origin that no feed has, so that no feed can add a bar until all bars are gone.
        let closed = Origin::new("a `vwapd forget` that did not finish", None);
        edit(vec![Edit::Reset(Some(closed)), Edit::DeleteRows(Span::ALL_TIME)]).await?;
        store.drop_bars(std::slice::from_ref(symbol), Span::ALL_TIME, DeleteMode::Exact).await?;
        return edit(vec![Edit::Reset(None), Edit::NoteChange(Span::ALL_TIME), rebuild]).await;
    }
    let asked = span;
    let span = span.intersect(everything.unwrap_or(span));
    if !span.is_empty() {
        forget_part(target, span, rebuild, now).await?;
    }
    free_definitions(target, asked).await
}

/// Removes `span`, which leaves some of the symbol's data in place. Then replays the sessions that
/// `span` touches, and their dependents.
async fn forget_part(
    target: &SymbolStore<'_>,
    span: Span,
    rebuild: Edit,
    now: Minute,
) -> Result<()> {
    let SymbolStore { store, symbol, .. } = target;
    let edit = |edits| make_edits(*store, symbol, edits);
    let mut plan = target.plan(span).await?;
    target.save(&mut plan).await?;
    let parts = plan.definitions.parts(span);
    edit([target.mark_revised(&plan, &span.into()).await?, vec![Edit::DeleteRows(span)]].concat())
        .await?;
    store.drop_bars(std::slice::from_ref(symbol), span, DeleteMode::Exact).await?;
    // Repeat the deletion of the rows, because that edit tells the symbol's composites that the
    // bars of the span are gone.
    edit(vec![Edit::DeleteRows(span), Edit::NoteChange(span), rebuild]).await?;
    let sessions = parts.iter().map(|part| part.span).fold(span, Span::hull);
    let changes = &SeriesChanges { revised: span.into(), ..SeriesChanges::default() };
    Replay { plan: &plan, sessions, changed_from: sessions.start, changes, now, mode: Mode::Write }
        .run(target)
        .await?;
    Ok(())
}

/// Removes the definition of each session that lies wholly in `span`, so that a later job can fill
/// the session with other settings.
async fn free_definitions(target: &SymbolStore<'_>, span: Span) -> Result<()> {
    let mut plan = target.plan(span).await?;
    for Stretch { span: own, definition } in plan.definitions.stretches().to_vec() {
        let calendar = &definition.vwap().calendar;
        let start = if span.start > Span::ALL_TIME.start {
            calendar.session_at((span.start - 1).start()).span().end
        } else {
            span.start
        };
        let end =
            if span.end < Span::ALL_TIME.end { calendar.session_start(span.end) } else { span.end };
        // The stretch's first session may have begun before the stretch. It loses its definition
        // only if `span` includes the whole session.
        let start = if start <= calendar.session_start(own.start) { own.start } else { start };
        plan.definitions.apply(DefinitionEdit::Remove(Span::new(start, end).intersect(own)));
    }
    target.save(&mut plan).await
}
