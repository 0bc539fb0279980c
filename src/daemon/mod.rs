//! Wires feeds, the store and HTTP together.

mod active;
mod errands;
mod feed;
mod outbox;
mod reader;
mod retention;
mod roster;
mod selection;
mod supervisor;
mod writer;

use std::sync::Arc;

pub use selection::{Selection, select_symbols};
pub use supervisor::{Controls, run};

/// What all feeds have in common.
#[derive(Clone)]
struct Shared {
    store: Arc<dyn crate::store::Store>,
    board: Arc<crate::monitor::Board>,
    migrated: Arc<tokio::sync::OnceCell<()>>,
}
