//! One symbol's stored bars and rows.

use anyhow::{Result, bail};

use super::bars::{BarChanges, StoredBars};
use crate::engine::{Batch, StoredBar};
use crate::indicator::{Row, VwapSettings};
use crate::market::{Minute, Span, Symbol};
use crate::store::{Lease, Store, StoredRow};

pub struct SymbolStore<'a> {
    pub store: &'a dyn Store,
    pub lease: Option<&'a dyn Lease>,
    pub vwap: &'a VwapSettings,
    /// As rows name it.
    pub venue: &'a str,
    /// With the feed's prefix.
    pub symbol: Symbol,
}

impl SymbolStore<'_> {
    fn symbols(&self) -> &[Symbol] {
        std::slice::from_ref(&self.symbol)
    }

    pub(super) async fn held(&self, span: Span) -> Result<StoredBars> {
        let mut held = StoredBars::default();
        let mut keep = |_, candle: crate::Candle, source| {
            held.bars.insert(candle.minute(), (candle, source));
        };
        self.store.scan_bars(self.symbols(), span, &mut keep).await?;
        held.known = held.bars.keys().map(|&minute| Span::single(minute)).collect();
        for (_, quiet) in self.store.quiet_minutes(self.symbols(), span).await? {
            held.known.insert(quiet.intersect(span));
        }
        Ok(held)
    }

    pub(super) async fn rows(&self, span: Span) -> Result<Vec<StoredRow>> {
        Ok(self.store.rows(self.symbols(), span).await?)
    }

    /// Stores the changes, and tells a daemon that runs the symbol if they concern it.
    pub(super) async fn commit(&self, changes: &BarChanges, now: Minute) -> Result<()> {
        let Some(changed) = changes.bounds() else { return Ok(()) };
        if !changes.withdrawn.is_empty() {
            self.store.delete_bars(&self.symbol, &changes.withdrawn).await?;
        }
        let symbol = || self.symbol.clone();
        let bars = changes.bars.values().map(|&(candle, source)| StoredBar {
            symbol: symbol(),
            candle,
            source,
        });
        let quiet = changes.quiet.spans().iter().map(|&span| (symbol(), span));
        self.write(Batch { bars: bars.collect(), quiet: quiet.collect(), ..Batch::default() })
            .await?;

        let progress = self.store.progress(self.symbols()).await?;
        let resumes = progress.first().and_then(|progress| progress.resume_from).unwrap_or(now);
        let [.., lookback] = self.vwap.warm_up_lookbacks();
        let oldest_needed = self.vwap.origin(self.vwap.calendar.session_start(resumes), lookback);
        if changed.end > oldest_needed {
            self.store.request_rebuild(&self.symbol, changed.start.max(oldest_needed)).await?;
        }
        Ok(())
    }

    pub(super) async fn write_rows(&self, rows: Vec<Row>) -> Result<()> {
        self.write(Batch { rows, ..Batch::default() }).await
    }

    async fn write(&self, batch: Batch) -> Result<()> {
        if !batch.is_empty()
            && let Some(refusal) = self.store.write(&batch, self.lease).await?.refused.first()
        {
            bail!("the database refused an entry: {refusal}");
        }
        Ok(())
    }
}
