//! What the daemon tells about itself.

mod board;
mod counters;

pub use board::{Board, FeedBoard, FeedHealth, Role, SymbolState, lock};
pub use counters::Counters;
