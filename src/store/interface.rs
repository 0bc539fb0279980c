//! What the daemon and the commands ask of a database.

use std::sync::Arc;

use async_trait::async_trait;
use rustc_hash::FxHashMap;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Candle, Minute, Source, Span, Symbol, Time};
use vwapd_core::series::Origin;
use vwapd_core::vwap::Session;
use vwapd_engine::batch::{Batch, Edit, MarkedMinutes, Progress};
use vwapd_engine::checkpoint::Checkpoint;
use vwapd_engine::crossing::FoundEvent;

use super::{CompositeTables, DefinitionTables, EventQueue};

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
    async fn inspect(&self) -> Result<Inspection, StoreError> {
        let origin = |(symbol, progress): (String, Progress)| Some((symbol, progress.origin?));
        let origins = self.find_progress(None).await?.into_iter().filter_map(origin).collect();
        Ok(Inspection { schema: SchemaState::Current, origins })
    }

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

    /// How each symbol's rows were made.
    fn definitions(&self) -> DefinitionTables<'_>;

    /// How often a connection has been lost or refused. Each time, the server may be another that lacks the last writes.
    fn connection_losses(&self) -> u64 {
        0
    }

    /// The members of composites, and the changes that writes have made to them.
    fn composites(&self) -> Result<CompositeTables<'_>, StoreError> {
        Err(StoreError::Setup(format!("{} keeps no composites", self.describe())))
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

    /// The progress of these symbols, or with `None` of all, in any order. Unknown symbols are left out.
    async fn find_progress(
        &self,
        symbols: Option<&[Symbol]>,
    ) -> Result<Vec<(String, Progress)>, StoreError>;

    /// One entry for each symbol, in order.
    async fn progress(&self, symbols: &[Symbol]) -> Result<Vec<Progress>, StoreError> {
        let found: FxHashMap<_, _> = self.find_progress(Some(symbols)).await?.into_iter().collect();
        Ok(symbols.iter().map(|symbol| found.get(&**symbol).cloned().unwrap_or_default()).collect())
    }

    /// Those that these symbols have, in any order.
    async fn checkpoints(&self, symbols: &[Symbol]) -> Result<Vec<Checkpoint>, StoreError>;

    /// Our rows of these symbols that are stamped in `span`.
    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError>;

    /// The symbols that have a session row from `venue` stamped in `span`.
    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError>;

    /// Records that the sessions ending at or before `end` have been compared with the venue.
    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError>;

    /// The symbols with an open request to rebuild them, or a note for their daemon. Polled every few seconds.
    async fn rebuild_requests(&self) -> Result<Vec<String>, StoreError>;

    /// Removes these symbols' bars and marked minutes in `span`, a little at a time.
    async fn drop_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        grain: DeleteMode,
    ) -> Result<(), StoreError>;

    fn event_queue(&self) -> &dyn EventQueue;

    /// Each holder's retention settings, as text.
    async fn retention(&self) -> Result<Vec<(String, String)>, StoreError>;

    /// Sets a holder's retention settings, or with `None` removes them.
    async fn set_retention(&self, holder: &str, settings: Option<&str>) -> Result<(), StoreError>;
}

/// What [`Store::inspect`] has found.
#[derive(Clone, Debug, PartialEq)]
pub struct Inspection {
    pub schema: SchemaState,
    /// Each stored symbol whose origin the schema records.
    pub origins: Vec<(String, Origin)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SchemaState {
    /// The database has none of our tables.
    Absent,
    /// An earlier release has made the tables.
    Older,
    Current,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeleteMode {
    Exact,
    /// Where the table has chunks, all of those that end in the span and none of the one that goes on.
    WholeChunks,
}

/// The right to write a feed. Dropping it lets a standby take over.
#[async_trait]
pub trait Lease: Send + Sync + std::any::Any {
    /// Resolves once another daemon has taken over. A database outage alone does not end a lease.
    async fn deposed(&self);

    /// Whether the database has not confirmed it for so long that a standby may take over.
    fn may_have_lapsed(&self) -> bool {
        false
    }

    /// How often its connection has been lost and made again. Each time, the server may be another
    /// that lacks the last writes.
    fn reconnections(&self) -> u64 {
        0
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct WriteOutcome {
    /// A line on each entry that the database refused.
    pub refused: Vec<String>,
    /// The rows that the database now holds.
    pub kept: Vec<Row>,
    /// Symbols of which nothing was stored, each with the origin of its stored bars.
    pub foreign: Vec<(Symbol, Origin)>,
    /// Symbols whose complete rows or events were left out, because their bars have a newer revision.
    pub outdated: Vec<Symbol>,
    /// The events that have joined a queue.
    pub queued: Vec<FoundEvent>,
    /// The events that the database refused to queue.
    pub unqueued: Vec<FoundEvent>,
    /// A line on each table beside the rows and bars that could not be written.
    pub warnings: Vec<String>,
}

impl WriteOutcome {
    pub fn append(&mut self, other: Self) {
        self.refused.extend(other.refused);
        self.kept.extend(other.kept);
        self.foreign.extend(other.foreign);
        self.outdated.extend(other.outdated);
        self.queued.extend(other.queued);
        self.unqueued.extend(other.unqueued);
        self.warnings.extend(other.warnings);
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoredRow {
    pub symbol: Symbol,
    pub indicator_type: String,
    pub calculation_timestamp: Time,
    pub expiration_date: Option<Time>,
    pub value_data: serde_json::Value,
    pub metadata: serde_json::Value,
}

impl StoredRow {
    pub fn minute(&self) -> Minute {
        Minute::containing(self.calculation_timestamp)
    }

    /// The minute after its session. A row without an expiry is taken to be the last of its session.
    pub fn session_end(&self) -> Minute {
        self.expiration_date.map_or(self.minute() + 1, Minute::at_or_after)
    }

    pub fn is_complete(&self) -> bool {
        self.metadata["complete"] == true
    }

    /// Whether it was made with the times of this session, in which it is stamped.
    pub fn is_of(&self, session: Session) -> bool {
        self.expiration_date.is_none_or(|end| end == session.period.end)
    }

    /// The edit that marks it incomplete, or the row that has replaced it since it was read.
    pub fn incomplete_mark(&self) -> Edit {
        let stamps = Span::new(self.minute(), self.session_end().max(self.minute() + 1));
        Edit::MarkIncomplete(stamps, Some(self.indicator_type.clone()))
    }

    pub fn bars_in_day(&self) -> Option<usize> {
        self.metadata["bars_in_day"].as_u64()?.try_into().ok()
    }
}

/// No message holds a password.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum StoreError {
    /// Down, hung, read-only or full: try again.
    #[error("{0}")]
    Unavailable(String),
    /// The schema, a grant or a setting must be changed, and the message says which.
    #[error("{0}")]
    Setup(String),
    #[error("another daemon has taken over this feed")]
    Deposed,
}

impl StoreError {
    pub(super) fn cannot_compress(why: &str) -> Self {
        Self::Setup(format!("database.compress_after has no effect: {why}"))
    }
}
