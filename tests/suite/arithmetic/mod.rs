//! These tests compare the pure VWAP arithmetic with exact values and with other implementations.
//!
//! `exact` implements the definitions in rational numbers, which never round. `vectors` has small
//! cases that can be worked by hand, and `properties` checks seeded random input. `real_data`
//! compares real markets with exact values and with TradingView's. `snapshots` checks that saved
//! and restored totals continue with the same bits.

mod exact;
mod properties;
mod real_data;
mod snapshots;
mod vectors;

use vwapd::{Candle, Time};

/// A bar that traded at one price.
fn flat(price: f64, volume: f64) -> Candle {
    Candle::new(Time::default(), price, price, price, price, volume)
}
