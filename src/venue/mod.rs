//! One file per exchange, behind one trait: messages to send, bytes to decode, limits. Pure.

mod access;
mod alpaca;
mod binance;
mod bybit;
mod catalog;
mod coinbase;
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
pub use entry::{Credentials, VenueEntry, VenueOptions};
pub use protocol::*;
pub use vwapd_engine::VenueSpec;
