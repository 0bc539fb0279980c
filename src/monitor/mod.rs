//! What the daemon tells about itself.

mod counters;
mod health;
mod metrics;
mod restoring;
mod status;
mod webhooks;
mod writes;

pub use counters::Counters;
pub use metrics::render_metrics;
pub use restoring::RestoreWait;
pub use status::{FeedHealth, FeedStatus, Role, Status, SymbolState};
pub use webhooks::WebhookStatus;
pub use writes::Writes;
