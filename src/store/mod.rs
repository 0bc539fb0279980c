//! PostgreSQL, TimescaleDB and SQLite behind one interface.

mod changes;
mod checkpoints;
mod composites;
mod crossings;
mod definitions;
mod inspection;
mod interface;
mod json_query;
mod postgres;
mod queue;
mod quiet;
mod schema;
mod sqlite;
mod statements;

use std::sync::Arc;
use std::time::Duration;

pub use changes::SortedBatch;
pub use composites::{CompositeTables, MemberChange, Membership};
pub use definitions::{DefinitionTables, ReplayRequest};
pub use interface::*;
pub use queue::{DeliveryState, EventQueue, Trimmed};

use crate::net::Secret;

/// How long the database may take over one statement.
const TIMEOUT: Duration = Duration::from_secs(30);

/// Makes a store for a `postgres://` or `sqlite://` URL. It connects when it is first used.
pub fn open(url: &Secret) -> Result<Arc<dyn Store>, StoreError> {
    open_with_timeout(url, TIMEOUT)
}

pub fn open_with_timeout(url: &Secret, timeout: Duration) -> Result<Arc<dyn Store>, StoreError> {
    match url.expose().split_once("://") {
        Some(("postgres" | "postgresql", _)) => {
            Ok(Arc::new(postgres::Postgres::new(url, timeout)?))
        }
        Some(("sqlite", path)) if !matches!(path, "" | ":memory:") && !path.contains('?') => {
            Ok(Arc::new(sqlite::Sqlite::new(path.as_ref(), timeout)))
        }
        _ => Err(StoreError::Setup(
            "the database URL must be postgres://USER@HOST/NAME or sqlite://PATH (a file, without options)".into(),
        )),
    }
}
