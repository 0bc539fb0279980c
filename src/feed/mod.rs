//! Wires feeds, the store and HTTP together.

mod active;
mod background;
pub mod chunks;
pub mod composites;
mod connections;
pub mod life;
mod outbox;
pub mod presumed;
mod reader;
mod refusals;
mod rest_jobs;
pub mod retention;
mod selection;
pub mod shared;
mod store_jobs;
mod symbol_set;
mod timer;
pub mod webhooks;
mod writer;

pub use reader::read_once;
pub use selection::{Selection, select_symbols};
