//! The state machine of one feed, and the data types that it shares with the rest of the daemon.
//!
//! This crate reads no clock, does no I/O and uses no async runtime. The caller passes in the time
//! and everything that the venue and the database (the *store*) say, and carries out the work that
//! the [`Engine`] returns. Tests can therefore run days of outages in virtual time.
//!
//! The caller drives the engine in rounds, whose steps [`Engine`] lists. Every read and request
//! must be answered exactly once. Rounds must also run while no input arrives, because the engine
//! sets no timers.
//!
//! The `engine` module holds the state machine, and [`VenueSpec`] describes a venue to it. The
//! public modules are shared with the store, the composites and the commands:
//!
//! - [`batch`] describes the changes to store, and a symbol's stored progress.
//! - [`checkpoint`] saves a symbol's totals, so that a restart reads fewer bars.
//! - [`crossing`] finds the crossings that webhooks watch.
//! - [`definition`] records the settings with which each stored session was calculated.
//! - [`problem`] says why a symbol is incomplete.
//!
//! This crate serves the `vwapd` daemon, and its API changes without notice.

#![forbid(unsafe_code)]

pub mod batch;
pub mod checkpoint;
pub mod crossing;
pub mod definition;
mod engine;
pub mod problem;
mod venue_spec;

pub use engine::{
    Engine, EngineSettings, FetchFailure, Output, ReadResult, Stall, Stats, StoreRead, StreamEvent,
    owned_since,
};
pub use venue_spec::VenueSpec;
