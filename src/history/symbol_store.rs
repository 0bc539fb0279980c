//! One symbol's stored bars and rows, as a history job changes them.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::covering::{SESSION_REACH, covering};
use crate::batch::{Batch, Edit, Progress, StoredBar};
use crate::indicator::VwapSettings;
use crate::market::{Minute, MinuteSet, Span, Symbol};
use crate::series::{Origin, SeriesChanges};
use crate::store::{Lease, Store, StoredRow};
use crate::stored::SeriesLoader;

pub struct SymbolStore<'a> {
    pub store: &'a dyn Store,
    pub lease: Option<&'a dyn Lease>,
    pub vwap: Arc<VwapSettings>,
    pub origin: Origin,
    /// With the feed's prefix.
    pub symbol: Symbol,
}

/// Why bars of `origin` cannot be stored under a name that has those of `stored`, and the ways out.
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

/// Commits edits of one symbol, whatever its origin.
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

    /// The same, with the symbol's saved anchors. Fails if the stored bars are of another origin,
    /// which every write checks too.
    pub(super) async fn open(&self) -> Result<Self> {
        let Self { store, lease, vwap, origin, symbol } = self;
        let progress = self.progress().await?;
        if let Some(stored) = progress.origin.filter(|stored| !origin.may_join(Some(stored))) {
            bail!(other_origin(symbol, &stored, origin));
        }
        let (vwap, origin) = (vwap.with_saved(&progress.anchors).into(), origin.clone());
        Ok(Self { store: *store, lease: *lease, vwap, origin, symbol: symbol.clone() })
    }

    /// Stores the changes. In the same transaction, rows that they prove wrong turn incomplete,
    /// and a daemon that uses those minutes is asked to rebuild the symbol.
    pub(super) async fn commit(&self, changes: &SeriesChanges, now: Minute) -> Result<()> {
        let Some(changed) = changes.bounds() else { return Ok(()) };
        let (symbol, calendar) = (|| self.symbol.clone(), &self.vwap.calendar);
        let mut edits = self.mark_revised(&changes.revised).await?;
        edits.extend(changes.withdrawn.spans().iter().copied().map(Edit::DeleteBars));

        let Progress { resume_from, anchors, .. } = self.progress().await?;
        let (resume, [.., lookback]) = (resume_from.unwrap_or(now), self.vwap.warm_up_lookbacks());
        let needed = self.vwap.oldest_needed(calendar.session_start(resume), lookback);
        // An anchor may have been saved since the job began.
        if changed.end > anchors.iter().map(|anchor| anchor.since).fold(needed, Minute::min) {
            edits.push(Edit::RequestRebuild(resume));
        }
        let bar = |&(candle, source)| StoredBar { symbol: symbol(), candle, source };
        self.write(Batch {
            edits: edits.into_iter().map(|edit| (symbol(), edit)).collect(),
            bars: changes.bars.values().map(bar).collect(),
            quiet: changes.quiet.spans().iter().map(|&span| (symbol(), span)).collect(),
            ..Batch::default()
        })
        .await
    }

    /// The edits that mark incomplete the rows of the revised minutes' sessions, and the later
    /// rows that may cover them.
    pub(super) async fn mark_revised(&self, revised: &MinuteSet) -> Result<Vec<Edit>> {
        let (Some(bounds), calendar) = (revised.bounds(), &self.vwap.calendar) else {
            return Ok(vec![]);
        };
        let sessions = |run: &Span| {
            Span::new(
                calendar.session_start(run.start),
                calendar.session_at(run.last().start()).span().end,
            )
        };
        let sessions: MinuteSet = revised.spans().iter().map(sessions).collect();
        let mut edits: Vec<_> =
            sessions.spans().iter().map(|span| Edit::MarkIncomplete(*span, None)).collect();

        let rows = self.rows(Span::new(bounds.start - SESSION_REACH, Span::ALL_TIME.end)).await?;
        edits.extend(covering(&self.vwap, &rows, revised).map(StoredRow::incomplete_mark));
        Ok(edits)
    }

    /// Stores rows of these sessions. A daemon that still works on one may know more than the store, so
    /// it is asked to write its own again. If none has run the symbol, an open session is noted as unfinished.
    pub(super) async fn write_rows(
        &self,
        mut batch: Batch,
        session: Span,
        now: Minute,
    ) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        match self.progress().await?.resume_from {
            Some(resume) if resume < session.end => {
                batch.edit(self.symbol.clone(), Edit::RequestRebuild(resume))
            }
            None if session.end > now => batch.resume.push((self.symbol.clone(), session.start)),
            _ => {}
        }
        self.write(batch).await
    }

    pub(super) async fn write(&self, batch: Batch) -> Result<()> {
        let batch = Batch { origin: Some(self.origin.clone()), ..batch };
        let outcome = self.store.write(&batch, self.lease).await?;
        if let Some((symbol, stored)) = outcome.foreign.first() {
            bail!(other_origin(symbol, stored, &self.origin));
        }
        outcome
            .refused
            .first()
            .map_or(Ok(()), |refusal| bail!("the database refused an entry: {refusal}"))
    }
}
