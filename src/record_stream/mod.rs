//! This module streams minute records to clients, for `/api/v1/stream`.
//!
//! These rules must hold:
//!
//! - A client that keeps the last record of each symbol and minute has what an export gives. The
//!   records therefore come from `query::records`, and are printed by the export's code.
//! - One connection never gets the same record twice in a row. A resume may repeat records.
//! - Nothing is stored for the stream. An event's id holds a time of the database, and a resume sends
//!   whatever the store shows to have changed since then.
//! - No write waits for the stream. A client that falls too far behind is cut off, and resumes.
//!
//! One task, the *hub*, calculates and prints each record once for all clients. It has a *follower*
//! for each chosen symbol. A new bar of this daemon's feeds gets its record straight from the
//! announced commit. Any other change makes the follower *stale*: the hub loads its sessions again,
//! and sends the records whose fingerprints differ. A client *joins* a symbol through such a load,
//! which also gives the client the records that it lacks.
//!
//! The *watermark* is a time of the database before which every change has been sent.
//!
//! - `door` takes requests. `admission` checks them, with `choice` for the symbols, `position` for
//!   the id, and `places` for the feed of each symbol.
//! - `hub` is the loop. `followers` holds a `follower` for each symbol, and `client` says what each
//!   client gets.
//! - `active_load` chooses what to load. `load` and `poll` read the store in tasks of their own. A
//!   poll finds the changes that other processes have made, and advances the watermark.
//! - `commit_events` makes the events of a commit, and `session_events` those of a loaded session.
//!   `minutes` decides when a feed's minute is over.
//! - `queue` carries the events to a client's connection.

mod active_load;
mod admission;
mod choice;
mod client;
mod commit_events;
mod door;
mod follower;
mod followers;
mod hub;
mod load;
mod minutes;
mod places;
mod poll;
mod position;
mod queue;
mod request;
mod session_events;
mod sources;

pub use door::{StreamDoor, door_and_hub};
pub use load::record_source;
pub use request::{StreamRefusal, StreamRequest};
pub use sources::StreamSources;
