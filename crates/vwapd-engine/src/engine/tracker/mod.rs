//! Holds a *tracker*: everything that the engine knows about one symbol, and all work on it.
//!
//! Each part below owns its state, and [`SymbolTracker`] in `symbol/` passes events between the
//! parts. A tracker does no I/O. It takes the time from a [`Context`] (`context.rs`), and writes
//! its results to the output in that context.
//!
//! A row may be complete only if no minute that it covers is missing. A tracker keeps only recent
//! bars in memory, so it handles a change to an older bar by loading again from the store.
//!
//! The parts, in the order in which data passes through them, are:
//!
//! - `load.rs` follows a load from the store, and `extent.rs` decides how far back the load and all
//!   later work reach. `checkpoints.rs` decides when to save and use checkpoints.
//! - `indicators.rs` lists what to calculate, and `ownership.rs` decides for which sessions.
//! - `subscription.rs` records how far the stream has covered the symbol.
//! - `recent.rs` holds the bars and their totals, and `coverage.rs` the state of each minute.
//! - `repair.rs` chooses the minutes to request from REST and interprets the answers. `schedule.rs`
//!   times the retries and checks.
//! - `rows.rs` publishes the rows that have changed, and `crossings.rs` the events for webhooks.
//! - `notes.rs` tells the store which minutes were missing when the rows were published.
//! - `recovery.rs` remembers the corrections that a database failover could lose.
//! - `symptoms.rs` remembers the bad bars and failed requests that explain a missing minute.

mod checkpoints;
mod context;
mod coverage;
mod crossings;
mod extent;
mod indicators;
mod load;
mod notes;
mod ownership;
mod recent;
mod recovery;
mod repair;
mod rows;
mod schedule;
mod subscription;
mod symbol;
mod symptoms;

pub use context::Context;
pub use ownership::owned_since;
pub use recent::ReceivedBar;
pub use repair::{FetchFailure, Need};
pub use subscription::Subscription;
pub use symbol::SymbolTracker;
