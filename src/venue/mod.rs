//! One file per exchange, behind one trait: messages to send, bytes to decode, limits. Pure.

mod binance;
mod catalog;
mod protocol;
mod wire;

pub use catalog::{Credentials, Secret, VENUES, VenueEntry, VenueOptions, find_venue};
pub use protocol::*;
