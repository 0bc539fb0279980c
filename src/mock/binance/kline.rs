//! The fields of a kline that a candle lacks.

use vwapd_core::market::Candle;

/// Binance always sends one, so it is estimated for bars that were given without.
pub fn quote_volume(candle: &Candle) -> f64 {
    candle.quote_volume.unwrap_or_else(|| candle.volume * candle.typical_price())
}

pub fn trade_count(candle: &Candle) -> u8 {
    u8::from(candle.volume > 0.0)
}
