//! The venues that a feed can name.

use super::{
    VenueEntry, alpaca, binance, bybit, coinbase, custom, gate, hyperliquid, kraken, massive, okx,
};

pub const VENUES: &[VenueEntry] = &[
    binance::SPOT,
    binance::US,
    binance::USDM,
    bybit::SPOT,
    bybit::LINEAR,
    okx::ENTRY,
    kraken::ENTRY,
    coinbase::ENTRY,
    hyperliquid::ENTRY,
    gate::ENTRY,
    alpaca::ENTRY,
    massive::ENTRY,
    custom::ENTRY,
];

/// Finds a venue whatever the letter case.
pub fn find_venue(name: &str) -> Option<&'static VenueEntry> {
    VENUES.iter().find(|entry| entry.name.eq_ignore_ascii_case(name.trim()))
}
