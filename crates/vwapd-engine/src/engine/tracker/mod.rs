//! Everything known of one symbol. Each part owns its state, and `symbol` passes events between them.

mod checkpoints;
mod context;
mod coverage;
mod crossings;
mod extent;
mod indicators;
mod load;
mod ownership;
mod recent;
mod recovery;
mod repair;
mod rows;
mod schedule;
mod subscription;
mod symbol;

pub use context::Context;
pub use ownership::owned_since;
pub use recent::ReceivedBar;
pub use repair::{FetchFailure, Need};
pub use subscription::Subscription;
pub use symbol::SymbolTracker;
