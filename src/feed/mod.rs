//! Wires feeds, the store and HTTP together.

mod active;
mod background;
mod connections;
mod lease_change;
mod life;
mod outbox;
mod reader;
mod refusals;
mod rest_jobs;
mod selection;
mod services;
mod store_jobs;
mod symbol_set;
mod timer;
mod writer;

pub use life::run_feed;
pub use reader::read_once;
pub use selection::{Selection, select_symbols};
pub use services::{CrossingListener, Services};
