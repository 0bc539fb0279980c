//! A bar as it is stored.

use vwapd_core::market::{Candle, Source, Symbol};

/// A final, valid 1-minute bar.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredBar {
    pub symbol: Symbol,
    pub candle: Candle,
    pub source: Source,
}
