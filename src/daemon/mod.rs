//! Wires feeds, the store and HTTP together.

mod active;
mod feed;
mod jobs;
mod outbox;
mod reader;
mod retention;
mod selection;
mod supervisor;
mod symbol_set;
mod writer;

use std::sync::Arc;

pub use selection::{Selection, select_symbols};
pub use supervisor::{Controls, run};

/// What all feeds have in common.
#[derive(Clone)]
struct Shared {
    store: Arc<dyn crate::store::Store>,
    status: Arc<crate::monitor::Status>,
    migrated: Arc<tokio::sync::OnceCell<()>>,
}
