//! What the daemon tells about itself.

mod counters;
mod health;
mod metrics;
mod restoring;
mod side_warnings;
mod status;
mod writes;

pub use counters::Counters;
pub use metrics::render_metrics;
pub use restoring::RestoreWait;
pub use side_warnings::SideWarnings;
pub use status::{FeedHealth, FeedStatus, Role, Status, SymbolState};
pub use writes::Writes;
