//! What the daemon and the commands ask of a database.

use std::sync::Arc;

use async_trait::async_trait;

use crate::engine::Batch;
use crate::market::{Candle, Minute, Source, Span, Symbol, Time};

/// Receives each stored bar with the index of its symbol in the request.
pub type BarSink<'a> = &'a mut (dyn FnMut(usize, Candle, Source) + Send);

/// Symbols are the stored names, with the feed's prefix. No call waits for ever on a hung server.
#[async_trait]
pub trait Store: Send + Sync {
    /// The kind and place of the database, without secrets.
    fn describe(&self) -> String;

    /// Applies the migrations that are missing, if any are, and checks the tables.
    async fn migrate(&self) -> Result<(), StoreError>;

    /// Becomes the one writer of `feed`, or gives `None` while another daemon is. Standbys call it every second.
    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError>;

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

    /// Passes on the stored bars of these symbols that open in `span`, in any order.
    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError>;

    /// The minutes in `span` that the venue confirmed to have no bar, by index of symbol.
    async fn quiet_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<(usize, Span)>, StoreError>;

    /// One entry for each symbol, in order.
    async fn progress(&self, symbols: &[Symbol]) -> Result<Vec<Progress>, StoreError>;

    /// Our rows of these symbols that are stamped in `span`.
    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError>;

    /// The symbols that have a session row from `venue` stamped in `span`.
    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError>;

    /// Removes bars that the venue has withdrawn.
    async fn delete_bars(&self, symbol: &Symbol, minutes: &[Minute]) -> Result<(), StoreError>;

    /// Records that the sessions ending at or before `end` have been compared with the venue.
    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError>;

    /// Asks the daemon that runs `symbol`, if one does, to rebuild it from the stored bars since `from`.
    async fn request_rebuild(&self, symbol: &Symbol, from: Minute) -> Result<(), StoreError>;

    /// Takes the open rebuild requests for these symbols, by index. Polled every few seconds, so it is cheap when there are none.
    async fn take_rebuilds(&self, symbols: &[Symbol]) -> Result<Vec<(usize, Minute)>, StoreError>;

    /// Drops bars and quiet minutes older than `cutoff`, in whole chunks where there are chunks.
    async fn drop_bars_before(&self, cutoff: Minute) -> Result<(), StoreError>;
}

/// The right to write a feed. Dropping it lets a standby take over.
#[async_trait]
pub trait Lease: Send + Sync + std::any::Any {
    /// Resolves once another daemon has taken over. A database outage alone does not end a lease.
    async fn deposed(&self);
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct WriteOutcome {
    /// A line on each entry that the database refused.
    pub refused: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Progress {
    /// As last written in [`Batch::resume`].
    pub resume_from: Option<Minute>,
    /// As last given to [`Store::mark_audited`].
    pub audited_until: Option<Minute>,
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
