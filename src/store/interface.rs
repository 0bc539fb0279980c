//! What the daemon and the commands ask of a database.

use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::market::{Candle, Minute, Source, Span, Symbol};
use vwapd_engine::batch::{Batch, MarkedMinutes, Progress};
use vwapd_engine::checkpoint::Checkpoint;

use super::sql::Sql;
use super::{
    DefinitionTables, Inspection, Lease, StoreError, StoredRow, WriteOutcome, checkpoints, progress,
};

const NEEDS_TIMESCALE: &str = "compression needs TimescaleDB";

/// A [`StoredRow`] takes 2 kB, and the allocator keeps what a whole market's would take.
pub const SYMBOLS_PER_READ_OF_ROWS: usize = 500;

/// Receives each stored bar with the index of its symbol in the request.
pub type BarSink<'a> = &'a mut (dyn FnMut(usize, Candle, Source) + Send);

/// Symbols are the stored names, with the feed's prefix. No call waits for ever on a hung server.
#[async_trait]
pub trait Store: Send + Sync {
    /// The kind and place of the database, without secrets.
    fn describe(&self) -> String;

    /// Applies the migrations that are missing, if any are, and checks the tables.
    async fn migrate(&self) -> Result<(), StoreError>;

    /// Reads what the database holds, whichever release has made its schema. It changes nothing.
    async fn inspect(&self) -> Result<Inspection, StoreError>;

    /// Becomes the one writer of `feed`, or gives `None` while another daemon is. Standbys call it every second.
    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError>;

    /// Whether some daemon holds the lease of `feed`.
    async fn is_led(&self, feed: &str) -> Result<bool, StoreError>;

    /// Whether some daemon holds the lease of any feed. It changes nothing.
    async fn has_leader(&self) -> Result<bool, StoreError>;

    /// Commits each symbol's entries in one transaction, which sends one notification if it holds rows.
    /// After an error, the batch can be written again.
    ///
    /// A row replaces the stored ones of its symbol, type and session, unless one of them is stamped after
    /// its `replaces_through`. An entry that the database refuses is left out and reported, and the rest
    /// is committed. With a lease, nothing is written once another daemon has taken over;
    /// make one such write at a time.
    async fn write(
        &self,
        batch: &Batch,
        lease: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError>;

    /// Fails if the tables that exist would refuse any of this batch of one session. It stores nothing.
    async fn try_write(&self, _batch: &Batch) -> Result<(), StoreError> {
        Ok(())
    }

    /// Joins short chunks of `daily_indicators`, where it has chunks, is ours and this role owns it.
    async fn merge_row_chunks(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Compresses the days of bars that end by `cutoff`. [`StoreError::Setup`] says why that cannot be done here.
    async fn compress_bars_before(&self, _cutoff: Minute) -> Result<(), StoreError> {
        Err(StoreError::cannot_compress(NEEDS_TIMESCALE))
    }

    /// A line on each thing that the operator or a table's owner should change.
    async fn advice(&self, wants_compression: bool) -> Result<Vec<String>, StoreError> {
        let line = || StoreError::cannot_compress(NEEDS_TIMESCALE).to_string();
        Ok(Vec::from_iter(wants_compression.then(line)))
    }

    /// Returns a way to run statements, each in a transaction of its own. A feature reads and
    /// changes its own tables through it.
    fn sql(&self) -> Box<dyn Sql + '_>;

    /// How often a connection has been lost or refused. Each time, the server may be another that lacks the last writes.
    fn connection_losses(&self) -> u64 {
        0
    }

    /// Passes on the stored bars of these symbols that open in `span`, in any order.
    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError>;

    /// The minutes in `span` that are quiet, and those without a bar in which trades were seen.
    async fn marked_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<MarkedMinutes, StoreError>;

    /// Our rows of these symbols that are stamped in `span`.
    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError>;

    /// The symbols that have a session row from `venue` stamped in `span`.
    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError>;

    /// Records that the sessions ending at or before `end` have been compared with the venue.
    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError>;

    /// Removes these symbols' bars and marked minutes in `span`, a little at a time.
    async fn drop_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        mode: DeleteMode,
    ) -> Result<(), StoreError>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeleteMode {
    Exact,
    /// Where the table has chunks, all of those that end in the span and none of the one that goes on.
    WholeChunks,
}

/// The reads that are the same SQL on every database.
impl dyn Store + '_ {
    /// Returns the progress of these symbols, or with `None` of all symbols, in any order. A symbol
    /// that the database does not know is left out.
    pub async fn find_progress(
        &self,
        symbols: Option<&[Symbol]>,
    ) -> Result<Vec<(String, Progress)>, StoreError> {
        let names = symbols.map(|symbols| symbols.iter().map(|symbol| &**symbol).collect());
        Ok(progress::find(&mut *self.sql(), names).await?)
    }

    /// Returns one progress for each symbol, in order.
    pub async fn progress(&self, symbols: &[Symbol]) -> Result<Vec<Progress>, StoreError> {
        progress::read(&mut *self.sql(), symbols).await
    }

    /// Returns the symbols whose daemon has a rebuild request or a note of changed bars to take in.
    /// Each daemon asks every few seconds.
    pub async fn rebuild_requests(&self) -> Result<Vec<String>, StoreError> {
        progress::changed_symbols(&mut *self.sql()).await
    }

    /// Returns the checkpoints that these symbols have, in any order.
    pub async fn checkpoints(&self, symbols: &[Symbol]) -> Result<Vec<Checkpoint>, StoreError> {
        Ok(checkpoints::read(&mut *self.sql(), symbols).await?)
    }

    /// Returns access to the definitions, which record how each symbol's rows were made.
    pub fn definitions(&self) -> DefinitionTables<'_> {
        DefinitionTables(self.sql())
    }
}
