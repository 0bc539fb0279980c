//! PostgreSQL, TimescaleDB and SQLite behind one interface.

mod checkpoints;
mod definitions;
mod dialect;
mod edits;
mod error;
mod hook;
mod inspection;
mod interface;
mod leading;
mod lease;
mod migrations;
mod outcome;
mod postgres;
mod progress;
mod quiet;
mod schema;
mod sorted_batch;
pub mod sql;
mod sqlite;
mod stored_row;
mod write;

use std::sync::Arc;
use std::time::Duration;

pub use checkpoints::CheckpointHook;
pub use definitions::{DefinitionTables, ReplayRequest};
pub use dialect::SqlDialect;
pub use error::{DatabaseError, StoreError, database_delays};
pub use hook::{HookTransaction, WriteHook, WriteHooks};
pub use inspection::{Inspection, SchemaState};
pub use interface::{BarSink, DeleteMode, SYMBOLS_PER_READ_OF_ROWS, Store};
pub use leading::{Attempt, Candidate, Leases};
pub use lease::Lease;
pub use outcome::WriteOutcome;
pub use schema::IS_OUR_ROW;
pub use sorted_batch::SortedBatch;
pub use stored_row::StoredRow;

use crate::net::Secret;

/// How long the database may take over one statement.
const TIMEOUT: Duration = Duration::from_secs(30);

/// Makes a store for a `postgres://` or `sqlite://` URL. It connects when it is first used.
///
/// Only a store that never writes may be opened without hooks. Whatever writes calls
/// `daemon::open_store`, which passes all of them.
pub fn open(url: &Secret, hooks: WriteHooks) -> Result<Arc<dyn Store>, StoreError> {
    open_with_timeout(url, hooks, TIMEOUT)
}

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
