//! The state machine of one feed. It opens no socket, reads no clock and uses no async runtime.
//!
//! This crate serves the `vwapd` daemon, and changes without notice.

pub mod batch;
pub mod checkpoint;
pub mod crossing;
pub mod definition;
mod engine;
mod venue_spec;

pub use engine::{
    Engine, EngineSettings, FetchFailure, Output, ReadResult, Stall, Stats, StoreRead, StreamEvent,
    owned_since,
};
pub use venue_spec::VenueSpec;
