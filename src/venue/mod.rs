//! This module contains everything that talks to a *venue*, which is an exchange or a data vendor.
//!
//! Each venue has one file, which only describes its protocol: the messages to send, how to decode
//! what comes back, and the venue's limits. That file opens no socket and reads no clock. Two
//! drivers, which all venues share, do the I/O. [`stream`] keeps the websockets open, and [`rest`]
//! fetches candles and instrument lists, with paging, rate limits and retries.
//!
//! A feed's config names a [`VenueEntry`] (`entry.rs`) from [`VENUES`] (`catalog.rs`). The entry
//! and the feed's settings make up a [`VenueAccess`] (`access.rs`), which builds the [`Venue`] that
//! the drivers call. `protocol.rs` holds the contract between a venue and the drivers.
//!
//! # Adding a venue
//!
//! 1. Write `src/venue/NAME.rs`, with `okx.rs` as a model. Fill in a [`VenueSpec`] with the
//!    addresses, limits and timing. Implement [`Venue`] for the REST requests and replies, and
//!    [`Conversation`] for one websocket connection. `wire.rs` has helpers for the wire formats.
//! 2. Emit [`VenueEvent::Bar`] only for a bar that is known to be final, and otherwise
//!    `Provisional` or `Doubt`. `unflagged.rs` closes bars that carry no final flag, and
//!    `trades.rs` builds bars from trades. Return an error for a reply that cannot be read, because
//!    an empty page counts as evidence that its minutes are quiet.
//! 3. Export a [`VenueEntry`] constant from the file, declare the module below, and add the entry
//!    to [`VENUES`].
//! 4. Write a mock of the venue in `tests/suite/venues/dialects/`, and name it in
//!    `tests/suite/venues/cast.rs`. The conformance test runs every venue of the catalog.
//! 5. Add made-up frames to `samples.txt` and a client to `clients.py`, both in
//!    `tests/suite/venues/`, and add the venue to the tables in `docs/venues.md`.
//! 6. Run `cargo test --test suite venues::`. Then check the live venue as `docs/proving-a-feed.md`
//!    describes.

mod access;
mod alpaca;
mod binance;
mod bybit;
mod catalog;
mod coinbase;
mod custom;
mod entry;
mod gate;
mod hyperliquid;
mod kraken;
mod massive;
mod okx;
mod protocol;
pub mod rest;
pub mod stream;
mod trades;
mod unflagged;
mod wire;

pub use access::{RestRetries, VenueAccess};
pub use catalog::{VENUES, find_venue};
pub use entry::{
    Credentials, VenueEntry, VenueOptions, is_pattern, is_symbol_or_pattern, without_separators,
};
pub use protocol::*;
pub use vwapd_engine::VenueSpec;
