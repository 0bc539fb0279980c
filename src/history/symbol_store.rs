//! Reads and writes one symbol's stored data for a job, and tells the symbol's daemon about the
//! changes.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::{NoteKind, Origin, SeriesChanges};
use vwapd_engine::batch::{Batch, Cause, Edit, Progress, StoredBar};
use vwapd_engine::definition::{Definition, DefinitionEdit, Stretch};

use super::adoption::{adopt_anchor_rows, is_built_in};
use super::covering::{SESSION_REACH, covering};
use super::plan::HistoryPlan;
use crate::query::{SeriesLoader, load_definitions};
use crate::store::{Lease, Store, StoredRow, WriteOutcome};

/// The store as a job on one symbol uses it. Each write of its methods fails if the symbol belongs
/// to another origin.
#[derive(Clone)]
pub struct SymbolStore<'a> {
    pub store: &'a dyn Store,
    /// The lease under which a daemon writes. A command has none.
    pub lease: Option<&'a dyn Lease>,
    /// The job's own settings. They apply to the sessions that have no definition yet.
    pub vwap: Arc<VwapSettings>,
    /// The origin of the bars that the job stores.
    pub origin: Origin,
    /// The stored name, which includes the feed's prefix.
    pub symbol: Symbol,
}

/// Returns the message that refuses bars of `origin` for a symbol whose bars are from `stored`. The
/// message also tells the user how to resolve the conflict.
pub fn other_origin(symbol: &str, stored: &Origin, origin: &Origin) -> String {
    let symbol = symbol.escape_debug();
    let way_out = match *origin == Origin::file() {
        true => "name a feed of that venue with --feed, import under another name",
        false => "give the feed a symbol_prefix",
    };
    format!(
        "the stored bars of {symbol} are from {stored}, not {origin}; {way_out}, \
         or remove them with `vwapd forget --symbol {symbol}`"
    )
}

/// Commits edits of one symbol, without a lease and without checking the symbol's origin.
pub async fn make_edits(store: &dyn Store, symbol: &Symbol, edits: Vec<Edit>) -> Result<()> {
    let edits = edits.into_iter().map(|edit| (symbol.clone(), edit)).collect();
    let refused = store.write(&Batch { edits, ..Batch::default() }, None).await?.refused;
    refused.first().map_or(Ok(()), |refusal| bail!("the database refused {refusal}"))
}

impl SymbolStore<'_> {
    pub fn loader(&self) -> SeriesLoader<'_> {
        SeriesLoader::new(self.store, &self.symbol)
    }

    pub(super) async fn rows(&self, span: Span) -> Result<Vec<StoredRow>> {
        Ok(self.store.rows(std::slice::from_ref(&self.symbol), span).await?)
    }

    pub(super) async fn progress(&self) -> Result<Progress> {
        Ok(self.store.progress(std::slice::from_ref(&self.symbol)).await?.pop().unwrap_or_default())
    }

    /// Loads the plan for the sessions from the start of `span` on, and runs adoption on their
    /// anchor rows.
    ///
    /// Fails if the stored bars are of another origin. Every write checks the origin again.
    pub(super) async fn plan(&self, span: Span) -> Result<HistoryPlan> {
        let progress = self.progress().await?;
        if let Some(stored) = progress.origin.filter(|stored| !self.origin.may_join(Some(stored))) {
            bail!(other_origin(&self.symbol, &stored, &self.origin));
        }
        let mut hint = VwapSettings::clone(&self.vwap);
        hint.anchors.retain(is_built_in);
        let definitions = load_definitions(
            self.store,
            &self.symbol,
            Span::since(span.start),
            &Definition::of(&hint),
        )
        .await?;
        let mut plan = HistoryPlan {
            own: Definition::of(&self.vwap),
            definitions,
            saved: progress.anchors,
            reserved: BTreeMap::new(),
        };
        let from = plan.session_at(span.start).span().start.min(span.start);
        adopt_anchor_rows(self.loader(), &self.vwap, &mut plan, from, progress.resume_from).await?;
        Ok(plan)
    }

    /// Stores the changes to the plan's definitions.
    pub(super) async fn save(&self, plan: &mut HistoryPlan) -> Result<()> {
        let edits = plan.definitions.take_unsaved();
        if edits.is_empty() {
            return Ok(());
        }
        self.write_any(self.definition_batch(edits, self.progress().await?.resume_from)).await
    }

    /// Returns the batch that stores changes to definitions. `resume` is the symbol's resume point.
    ///
    /// If a change extends or removes the definition of a session that a daemon has not finished, a
    /// rebuild is requested, so that the daemon reads the definitions again.
    pub(super) fn definition_batch(
        &self,
        edits: Vec<DefinitionEdit>,
        resume: Option<Minute>,
    ) -> Batch {
        let mut batch = Batch::default();
        if let Some(resume) = resume {
            let is_unfinished = |edit: &DefinitionEdit| match edit {
                DefinitionEdit::Extend(Stretch { span, .. }) | DefinitionEdit::Remove(span) => {
                    span.end > resume
                }
                DefinitionEdit::Fill(_) | DefinitionEdit::Replace(_) => false,
            };
            if edits.iter().any(is_unfinished) {
                batch.edit(self.symbol.clone(), Edit::RequestRebuild(resume));
            }
        }
        batch.definitions = edits.into_iter().map(|edit| (self.symbol.clone(), edit)).collect();
        batch
    }

    /// Writes the [`Self::bar_batch`] of `changes`.
    pub(super) async fn commit(
        &self,
        plan: &HistoryPlan,
        changes: &SeriesChanges,
        cause: Cause,
    ) -> Result<()> {
        self.write_any(self.bar_batch(plan, changes, cause).await?).await
    }

    /// Returns the batch that stores changes to bars and quiet minutes. It also marks the rows that
    /// depend on revised minutes as incomplete, and tells the symbol's daemon which minutes have
    /// changed.
    pub(super) async fn bar_batch(
        &self,
        plan: &HistoryPlan,
        changes: &SeriesChanges,
        cause: Cause,
    ) -> Result<Batch> {
        let symbol = || self.symbol.clone();
        let behind = changes.behind_overrides.iter();
        let mut edits =
            Vec::from_iter(behind.map(|(minute, bar)| Edit::KeepBehindOverride(*minute, *bar)));
        let Some(changed) = changes.bounds() else {
            let edits = edits.into_iter().map(|edit| (symbol(), edit)).collect();
            return Ok(Batch { edits, ..Batch::default() });
        };
        edits.extend(self.mark_revised(plan, &changes.revised).await?);
        edits.extend(changes.withdrawn.spans().iter().copied().map(Edit::DeleteBars));

        edits.push(Edit::NoteChange(changed));
        let bar = |&(candle, source)| StoredBar { symbol: symbol(), candle, source };
        let mut batch = Batch {
            cause: Some(cause),
            edits: edits.into_iter().map(|edit| (symbol(), edit)).collect(),
            bars: changes.bars.values().map(bar).collect(),
            quiet: changes.quiet.spans().iter().map(|&span| (symbol(), span)).collect(),
            ..Batch::default()
        };
        batch.note(&self.symbol, NoteKind::Filled, &changes.sought.within(changed));
        batch.note(&self.symbol, NoteKind::Quiet, &changes.formerly_quiet);
        Ok(batch)
    }

    /// Returns the edits that mark rows as incomplete after the minutes in `revised` have changed.
    /// They mark all rows of those minutes' sessions, and the later rows that may cover the
    /// minutes.
    pub(super) async fn mark_revised(
        &self,
        plan: &HistoryPlan,
        revised: &MinuteSet,
    ) -> Result<Vec<Edit>> {
        let Some(bounds) = revised.bounds() else { return Ok(vec![]) };
        let parts = revised.spans().iter().flat_map(|run| plan.definitions.parts(*run));
        let sessions: MinuteSet = parts.map(|part| part.span).collect();
        let mut edits: Vec<_> =
            sessions.spans().iter().map(|span| Edit::MarkIncomplete(*span, None)).collect();

        let rows = self.rows(Span::new(bounds.start - SESSION_REACH, Span::ALL_TIME.end)).await?;
        edits.extend(covering(&plan.definitions, &rows, revised).map(StoredRow::incomplete_mark));
        Ok(edits)
    }

    /// Stores `batch`, which holds the corrected rows of the sessions in the span `sessions`.
    pub(super) async fn write_rows(
        &self,
        mut batch: Batch,
        sessions: Span,
        now: Minute,
    ) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        self.tell_daemon(&mut batch, sessions, now, self.progress().await?.resume_from);
        self.write_any(batch).await
    }

    /// Adds what a daemon must know to a `batch` of corrected rows of `sessions`, unless the batch is
    /// empty. `resume` is the symbol's resume point.
    ///
    /// A daemon that has not finished one of the sessions may know more than the store does, so it
    /// is asked to rebuild and write its own rows again. If the symbol has no resume point and the
    /// span reaches past `now`, the span's start becomes the resume point. That records the open
    /// session as unfinished.
    pub(super) fn tell_daemon(
        &self,
        batch: &mut Batch,
        sessions: Span,
        now: Minute,
        resume: Option<Minute>,
    ) {
        match resume {
            _ if batch.is_empty() => {}
            Some(resume) if resume < sessions.end => {
                batch.edit(self.symbol.clone(), Edit::RequestRebuild(resume))
            }
            None if sessions.end > now => batch.resume.push((self.symbol.clone(), sessions.start)),
            _ => {}
        }
    }

    /// Calls [`Self::write`] unless `batch` is empty. The batch may have entries of other symbols of
    /// the same origin.
    pub(super) async fn write_any(&self, batch: Batch) -> Result<()> {
        if batch.is_empty() { Ok(()) } else { self.write(batch).await.map(drop) }
    }

    /// Writes `batch` with the job's origin and lease. Fails if the symbol belongs to another
    /// origin, if the database refuses an entry, or if an event could not be queued.
    pub(super) async fn write(&self, batch: Batch) -> Result<WriteOutcome> {
        let batch = Batch { origin: Some(self.origin.clone()), ..batch };
        let outcome = self.store.write(&batch, self.lease).await?;
        if let Some((symbol, stored)) = outcome.foreign.first() {
            bail!(other_origin(symbol, stored, &self.origin));
        }
        if let Some(refusal) = outcome.refused.first() {
            bail!("the database refused an entry: {refusal}");
        }
        if let Some(warning) = outcome.warnings.first().filter(|_| !outcome.unqueued.is_empty()) {
            bail!("{warning}");
        }
        Ok(outcome)
    }
}
