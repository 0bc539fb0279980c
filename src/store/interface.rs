//! This file declares what the daemon and the commands ask of a database.

use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::indicator::SavedAnchor;
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span, Symbol, Time};
use vwapd_core::series::{BarRevision, KnownBar, MinuteNote};
use vwapd_engine::batch::{Batch, MarkedMinutes, Progress};
use vwapd_engine::checkpoint::Checkpoint;

use super::sql::Sql;
use super::{
    DefinitionTables, Following, Inspection, Lease, RevisionSummary, StoreError, StoredChanges,
    StoredLatest, StoredOverride, StoredRow, SymbolVersion, WriteOutcome, anchor_rows, changes,
    checkpoints, followers, latest, notes, overrides, progress, revisions,
};

const NEEDS_TIMESCALE: &str = "compression needs TimescaleDB";

/// The most symbols that a caller should pass to one call of [`Store::rows`]. A [`StoredRow`] takes
/// 2 kB, and if a whole market's rows were read at once, the allocator would keep that memory.
pub const SYMBOLS_PER_READ_OF_ROWS: usize = 500;

/// Receives each stored bar with the index of its symbol in the request.
pub type BarSink<'a> = &'a mut (dyn FnMut(usize, Candle, Source) + Send);
/// Receives each stored bar and its `known_at`, with the index of its symbol in the request.
pub type KnownBarSink<'a> = &'a mut (dyn FnMut(usize, KnownBar) + Send);

/// A database that holds rows, bars and each symbol's progress.
///
/// Every symbol here is a stored name, which includes the feed's prefix. No call waits for ever on
/// a hung server.
#[async_trait]
pub trait Store: Send + Sync {
    /// Returns the kind and location of the database, without secrets.
    fn describe(&self) -> String;

    /// Returns a warning for each connection parameter that is not used as it is given.
    fn warnings(&self) -> &[String] {
        &[]
    }

    /// Gives a database role the privileges for `access`.
    async fn grant(&self, _role: &str, _access: RoleAccess) -> Result<(), StoreError> {
        Err(StoreError::Setup(
            "SQLite has no roles; the file's permissions decide who may use it".into(),
        ))
    }

    /// Applies any missing migrations, and checks that `daily_indicators` has suitable columns.
    async fn migrate(&self) -> Result<(), StoreError>;

    /// Reads the state of the schema and the symbols' origins, even if an earlier release made the
    /// schema. It changes nothing.
    async fn inspect(&self) -> Result<Inspection, StoreError>;

    /// Tries to take the lease whose key is `feed`. Returns `None` if the lease is not available
    /// yet, as when another daemon holds it. A standby calls this every second.
    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError>;

    /// Returns whether some daemon holds the lease whose key is `feed`.
    async fn is_led(&self, feed: &str) -> Result<bool, StoreError>;

    /// Returns whether some daemon holds any lease. It changes nothing.
    async fn has_leader(&self) -> Result<bool, StoreError>;

    /// Writes a batch. After an error, the same batch can be written again.
    ///
    /// All entries of one symbol commit in the same transaction, but a large batch may take several
    /// transactions. On PostgreSQL, each transaction that stores rows sends one notification.
    ///
    /// A row replaces the stored rows of its symbol, type and session, unless a stored row is
    /// stamped after the new row's `replaces_through`. An entry that the database refuses is left
    /// out and reported, and the rest is committed.
    ///
    /// With a lease, nothing is written once another daemon has taken over. Make only one write at
    /// a time under each lease.
    async fn write(
        &self,
        batch: &Batch,
        lease: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError>;

    /// Tests whether the existing tables would accept a batch, and fails if they would not. It
    /// stores nothing. All rows of the batch must be of one session.
    async fn try_write(&self, _batch: &Batch) -> Result<(), StoreError> {
        Ok(())
    }

    /// Merges the short TimescaleDB chunks of `daily_indicators`. It does nothing unless the table
    /// has chunks, vwapd created it, and the current database role owns it.
    async fn merge_row_chunks(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Compresses the days of bars that end at or before `cutoff`. If this database cannot compress
    /// them, [`StoreError::Setup`] says why.
    async fn compress_bars_before(&self, _cutoff: Minute) -> Result<(), StoreError> {
        Err(StoreError::cannot_compress(NEEDS_TIMESCALE))
    }

    /// Returns one line for each change that the operator or a table's owner should make.
    async fn advice(&self, wants_compression: bool) -> Result<Vec<String>, StoreError> {
        let line = || StoreError::cannot_compress(NEEDS_TIMESCALE).to_string();
        Ok(Vec::from_iter(wants_compression.then(line)))
    }

    /// Returns a way to run statements, each in a transaction of its own. A feature reads and
    /// changes its own tables through it.
    fn sql(&self) -> Box<dyn Sql + '_>;

    /// Returns how often a connection has been lost or refused. After each loss, the store may be
    /// talking to another server, which lacks the last writes.
    fn connection_losses(&self) -> u64 {
        0
    }

    /// Returns the database's present time if no process is writing, and otherwise `None`. Every
    /// write with an earlier time has then committed or failed.
    async fn idle_time(&self) -> Result<Option<Time>, StoreError>;

    /// Passes each stored bar of these symbols that opens in `span` to `sink`, in any order.
    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError>;

    /// Does the same as [`Self::scan_bars`], and also reads each bar's `known_at`. This scan is for
    /// bulk work: on PostgreSQL it pauses while some daemon or command is writing.
    async fn scan_known_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: KnownBarSink<'_>,
    ) -> Result<(), StoreError>;

    /// Waits for as long as [`Self::scan_known_bars`] is pausing for a writer. Work on the scanned
    /// bars calls this often, so that it leaves the processors to the writer too.
    async fn join_bulk_pause(&self) {}

    /// Returns a span that holds all stored bars of these symbols. It may be longer than it has to
    /// be, if other symbols have older or newer bars.
    async fn bar_bounds(&self, symbols: &[Symbol]) -> Result<Span, StoreError>;

    /// Returns the marked minutes in `span`: the quiet minutes, the minutes that have no bar
    /// although trades were seen, and the overridden minutes.
    async fn marked_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<MarkedMinutes, StoreError>;

    /// Returns the rows that vwapd wrote for these symbols and that are stamped in `span`.
    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError>;

    /// Returns the symbols that have a `vwap` row from `venue` that is stamped in `span`.
    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError>;

    /// Records that the sessions ending at or before `end` have been compared with the venue.
    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError>;

    /// Deletes these symbols' bars, marked minutes, revisions and minute notes in `span`. It works
    /// in many small transactions, so that other writes can run in between.
    async fn drop_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        mode: DeleteMode,
    ) -> Result<(), StoreError>;
}

/// What [`Store::grant`] lets a role do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoleAccess {
    Read,
    /// All that a daemon and the commands do, except for migrations.
    Write,
}

/// How closely [`Store::drop_bars`] follows its span when the bars are in TimescaleDB chunks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeleteMode {
    /// Deletes exactly the bars in the span.
    Exact,
    /// Deletes the symbols' bars from the whole of each chunk that ends in the span, and leaves the
    /// chunk that continues past the span untouched. Without chunks, this is the same as `Exact`.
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

    /// Returns the name of every stored symbol, in any order.
    pub async fn symbol_names(&self) -> Result<Vec<Symbol>, StoreError> {
        Ok(progress::names(&mut *self.sql()).await?)
    }

    /// Returns the newest values of each of these symbols that has a row, in any order. Pass from
    /// one to [`SYMBOLS_PER_READ_OF_ROWS`] symbols.
    pub async fn latest(&self, symbols: &[Symbol]) -> Result<Vec<StoredLatest>, StoreError> {
        Ok(latest::read(&mut *self.sql(), symbols).await?)
    }

    /// Returns one progress for each symbol, in order.
    pub async fn progress(&self, symbols: &[Symbol]) -> Result<Vec<Progress>, StoreError> {
        progress::read(&mut *self.sql(), symbols).await
    }

    /// Returns the symbols that have a rebuild request or a note of changed bars that their daemon
    /// has yet to handle. Each daemon calls this every few seconds.
    pub async fn rebuild_requests(&self) -> Result<Vec<String>, StoreError> {
        progress::changed_symbols(&mut *self.sql()).await
    }

    /// Returns the checkpoints that these symbols have, in any order.
    pub async fn checkpoints(&self, symbols: &[Symbol]) -> Result<Vec<Checkpoint>, StoreError> {
        Ok(checkpoints::read(&mut *self.sql(), symbols).await?)
    }

    /// Returns each saved anchor that has a row stamped in `span`, the most recently used first. An
    /// anchor comes with the index of its symbol, and the minutes from its first such row to its
    /// last.
    pub async fn saved_anchor_rows(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<(usize, Span, SavedAnchor)>, StoreError> {
        Ok(anchor_rows::read(&mut *self.sql(), symbols, span).await?)
    }

    /// Returns the revisions of these symbols' bars in `span`, each with the index of its symbol.
    /// The revisions of one bar come oldest first.
    pub async fn revisions(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<(usize, BarRevision)>, StoreError> {
        Ok(revisions::read(&mut *self.sql(), symbols, span).await?)
    }

    /// Returns the `most` latest revisions of these symbols' bars in `span`, newest first.
    pub async fn latest_revisions(
        &self,
        symbols: &[Symbol],
        span: Span,
        most: usize,
    ) -> Result<Vec<RevisionSummary>, StoreError> {
        Ok(revisions::read_latest(&mut *self.sql(), symbols, span, most).await?)
    }

    /// Returns the overrides of one symbol, or with `None` of all symbols, by symbol and minute.
    pub async fn overrides(&self, symbol: Option<&str>) -> Result<Vec<StoredOverride>, StoreError> {
        Ok(overrides::list(&mut *self.sql(), symbol).await?)
    }

    /// Returns the report of a daemon that follows the symbol, if one has been heard from lately.
    pub async fn following(&self, symbol: &str) -> Result<Option<Following>, StoreError> {
        Ok(followers::find(&mut *self.sql(), symbol).await?)
    }

    /// Returns each symbol's minute notes that overlap `span`, in the order of `symbols`.
    pub async fn minute_notes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<Vec<MinuteNote>>, StoreError> {
        Ok(notes::read(&mut *self.sql(), symbols, span).await?)
    }

    /// Returns the minutes that each symbol's daemon lacked or doubted at its last write, in the
    /// order of `symbols`.
    pub async fn still_missing(&self, symbols: &[Symbol]) -> Result<Vec<MinuteSet>, StoreError> {
        Ok(notes::still_missing(&mut *self.sql(), symbols).await?)
    }

    /// Returns each symbol's changes that were made at `since` or later, other than new bars, in
    /// the order of `symbols`. Quiet minutes before `oldest` are not looked at.
    pub async fn changes_since(
        &self,
        symbols: &[Symbol],
        since: Time,
        oldest: Minute,
    ) -> Result<Vec<StoredChanges>, StoreError> {
        Ok(changes::read(&mut *self.sql(), symbols, since, oldest).await?)
    }

    /// Returns the name and the version of every stored symbol, in any order.
    pub async fn symbol_versions(&self) -> Result<Vec<(String, SymbolVersion)>, StoreError> {
        Ok(changes::versions(&mut *self.sql()).await?)
    }

    /// Returns access to the definitions, which record how each symbol's rows were made.
    pub fn definitions(&self) -> DefinitionTables<'_> {
        DefinitionTables(self.sql())
    }
}
