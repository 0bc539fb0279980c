//! One file per exchange, behind one trait: messages to send, bytes to decode, limits. Pure.

mod alpaca;
mod binance;
mod bybit;
mod catalog;
mod coinbase;
mod gate;
mod hyperliquid;
mod kraken;
mod massive;
mod okx;
mod protocol;
mod trades;
mod unflagged;
mod wire;

pub use catalog::{Credentials, Secret, VENUES, VenueEntry, VenueOptions, find_venue};
pub use protocol::*;
