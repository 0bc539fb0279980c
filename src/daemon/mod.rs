//! Wires feeds, the store and HTTP together.

mod selection;

pub use selection::{Selection, select_symbols};
