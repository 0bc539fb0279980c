//! What the daemon tells about itself.

mod board;
mod counters;
mod metrics;
mod status;

pub use board::{Board, FeedBoard, FeedHealth, Role, SymbolState, lock};
pub use counters::Counters;
pub use metrics::render_metrics;
