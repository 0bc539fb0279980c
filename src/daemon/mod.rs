//! Wires feeds, the store and HTTP together.

mod active;
mod background;
mod chunks;
mod composites;
mod connections;
mod feed;
mod outbox;
mod presumed;
mod reader;
mod refusals;
mod rest_jobs;
mod retention;
mod selection;
mod shared;
mod store_jobs;
mod supervisor;
mod symbol_set;
mod timer;
mod webhooks;
mod writer;

pub use reader::read_once;
pub use selection::{Selection, select_symbols};
pub use supervisor::{Controls, run};
