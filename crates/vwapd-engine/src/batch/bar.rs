//! Defines a bar in the form in which the store takes it.

use vwapd_core::market::{Candle, Source, Symbol};

/// A final, valid 1-minute bar, with its symbol's stored name.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredBar {
    pub symbol: Symbol,
    pub candle: Candle,
    pub source: Source,
}
