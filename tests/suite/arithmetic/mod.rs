//! The pure core against exact arithmetic and other implementations.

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
