//! This module stores rows and bars in PostgreSQL, TimescaleDB or SQLite, behind [`Store`].
//!
//! Its tables are `daily_indicators` (the rows, beside those of other programs), `vwapd_candles`
//! (the bars), `vwapd_revisions`, `vwapd_overrides`, `vwapd_quiet_minutes`, `vwapd_minute_notes`,
//! `vwapd_symbols`, `vwapd_rebuilds`, `vwapd_anchors`, `vwapd_definitions`, `vwapd_checkpoints`,
//! `vwapd_followers`, `vwapd_followed` and `vwapd_migrations`. PostgreSQL also has `vwapd_leaders`,
//! `vwapd_clock_changes` and `vwapd_own_tables`. The migrations also create
//! `indicator_definitions` and the tables of the features.
//!
//! The store imports no feature, such as the composites or the webhooks. A feature uses the
//! [`sql::Sql`] trait for its own tables, and a [`WriteHook`] for its part of a write.
//!
//! One write takes these steps:
//!
//! 1. `sorted_batch.rs` sorts the batch and keeps one row, bar and resume point for each key.
//! 2. The back end (`postgres/` or `sqlite/`) begins a transaction and locks the symbols.
//!    PostgreSQL first checks the lease, and may divide the symbols among several transactions.
//! 3. [`SortedBatch`] leaves out the entries that are foreign or outdated. `overrides/` takes out
//!    the bars and marks of overridden minutes.
//! 4. `write.rs` writes the edits, rows, bars, marked minutes and resume points, in that order. It
//!    leaves out each entry that the database refuses. A hook may add statements to an edit.
//!    Before a bar is replaced or deleted, `revisions.rs` records the change.
//! 5. `notes.rs`, `definitions.rs` and `changes.rs` update their tables, and then each hook runs.
//! 6. The back end commits. PostgreSQL sends a notification with the commit if it stored rows.
//!
//! To add a table, write one migration for each database in `migrations/`, and list both in
//! `migrations.rs`. Then use the table through [`sql::Sql`]. No back end needs an edit.
//!
//! [`Lease`] defines lease, leader, standby and deposed. [`WriteOutcome`] defines foreign,
//! outdated, refused and kept. The crate `vwapd_engine` defines revision, progress, resume point,
//! definition and checkpoint. The module `vwapd_core::series` defines quiet, known, missing,
//! presumed, doubted and origin.

mod anchor_rows;
mod batch_writer;
mod changes;
mod checkpoints;
mod definitions;
mod dialect;
mod edits;
mod error;
mod followers;
mod hook;
mod inspection;
mod interface;
mod latest;
mod leading;
mod lease;
mod migrations;
mod notes;
mod outcome;
mod overrides;
mod postgres;
mod progress;
mod quiet;
mod revisions;
mod schema;
mod sorted_batch;
pub mod sql;
mod sqlite;
mod stored_row;
mod write;

use std::sync::Arc;
use std::time::Duration;

pub use changes::{StoredChanges, SymbolVersion};
pub use checkpoints::CheckpointHook;
pub use definitions::{DefinitionTables, ReplayRequest};
pub use dialect::SqlDialect;
pub use error::{DatabaseError, StoreError, database_delays};
pub use followers::{FollowerWriter, Following};
pub use hook::{HookTransaction, WriteHook, WriteHooks};
pub use inspection::{Inspection, SchemaState};
pub use interface::{
    BarSink, DeleteMode, KnownBarSink, RoleAccess, SYMBOLS_PER_READ_OF_ROWS, Store,
};
pub use latest::StoredLatest;
pub use leading::{Attempt, Candidate, Leases};
pub use lease::Lease;
pub use outcome::{WriteOutcome, WriteTimes};
pub use overrides::{StoredOverride, VenueMinute};
pub use revisions::RevisionSummary;
pub use schema::IS_OUR_ROW;
pub use sorted_batch::SortedBatch;
pub use stored_row::StoredRow;

use crate::net::Secret;

/// How long the database may take over one statement.
const TIMEOUT: Duration = Duration::from_secs(30);

/// Creates a store for a `postgres://` or `sqlite://` URL. The store connects when it is first
/// used.
///
/// Only a store that never writes may be opened without hooks. Code that writes calls
/// `daemon::open_store`, which passes every hook.
pub fn open(url: &Secret, hooks: WriteHooks) -> Result<Arc<dyn Store>, StoreError> {
    open_with_timeout(url, hooks, TIMEOUT)
}

/// Does the same as [`open`], but with another time limit for each statement.
pub fn open_with_timeout(
    url: &Secret,
    hooks: WriteHooks,
    timeout: Duration,
) -> Result<Arc<dyn Store>, StoreError> {
    match url.expose().split_once("://") {
        Some(("postgres" | "postgresql", _)) => {
            Ok(Arc::new(postgres::Postgres::new(url, timeout, hooks)?))
        }
        Some(("sqlite", path)) if !matches!(path, "" | ":memory:") && !path.contains('?') => {
            Ok(Arc::new(sqlite::Sqlite::new(path.as_ref(), timeout, hooks)))
        }
        _ => Err(StoreError::Setup(
            "the database URL must be postgres://USER@HOST/NAME or sqlite://PATH (a file, without options)".into(),
        )),
    }
}
