//! This module runs one feed. It connects the feed's [`Engine`](vwapd_engine::Engine), which does
//! no I/O, to the venue and to the database.
//!
//! `life` waits until the feed holds its [`Lease`](crate::store::Lease), and then runs the loop in
//! `active`. The feed waits again, with a new engine, if another daemon takes over or if too much
//! stays unwritten. A reload that needs another lease goes through `lease_change`.
//!
//! ```text
//! stream -> connections -> +--------+ -> outbox -> writer -> database
//! REST <--> rest_jobs <--> | engine | <-> store_jobs <------ database
//!                          +--------+ <-> query::LiveFeeds <-> readers
//! ```
//!
//! Bars flow from left to right. `symbol_set` decides which symbols the engine tracks, with the
//! help of `selection`. Beside the gaps that REST fills, four paths lead back into the engine:
//!
//! - Loads. The engine requests a symbol's stored state, and `store_jobs` reads it with `reader`.
//! - Rebuild requests. A command that changes bars leaves a request or a note in the database, and
//!   `store_jobs` polls for both.
//! - Outdated rows. The store leaves out complete rows whose bars have a newer revision, and all
//!   entries of a symbol with another origin. The writer records those symbols in the outbox, and
//!   the loop has the engine rebuild them. A row that the database itself refuses is not sent
//!   again: the writer logs it, and `refusals` detects a database that refuses every row.
//! - Readers' questions. They arrive through [`LiveFeeds`](crate::query::LiveFeeds), and the loop
//!   answers them from the engine.
//!
//! `problems` shows why symbols are incomplete, and `presence` tells the database which symbols are
//! live. Beside the loop, `background` runs the periodic jobs on past sessions. These rules must hold:
//!
//! - Only the loop touches the engine. The loop never waits for the venue or the database, except
//!   for the last writes when it stops. Every request, read and write runs in another task.
//! - A load begins only after the engine's earlier output is committed.
//! - This module imports neither `composites` nor `webhooks`. It reports crossings through
//!   [`CrossingListener`].

mod active;
mod background;
mod connections;
mod lease_change;
mod life;
mod outbox;
mod presence;
mod problems;
mod reader;
mod refusals;
mod rest_jobs;
mod selection;
mod services;
mod store_jobs;
mod symbol_set;
mod timer;
mod writer;

pub use life::run_feed;
pub use presence::Presence;
pub use selection::{Selection, select_symbols};
pub use services::{CrossingListener, Services};
