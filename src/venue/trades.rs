//! Bars built from trades, with the volume that the venue's own decimal sum gives.

use serde::de::{self, Deserialize, Deserializer};
use vwapd_core::market::{Candle, Minute, Time};

const DECIMALS: u32 = 18;

/// A quantity in units of 1e-18, so that 0.1 and 0.2 make 0.3.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantity(u128);

impl Quantity {
    /// Reads plain decimals. Digits past the 18th decimal are dropped.
    pub fn parse(text: &str) -> Option<Self> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let fraction = fraction.get(..DECIMALS as usize).unwrap_or(fraction);
        let digit = |units: u128, letter: char| {
            units.checked_mul(10)?.checked_add(letter.to_digit(10)?.into())
        };
        let units = whole.chars().chain(fraction.chars()).try_fold(0, digit)?;
        let scale = 10_u128.pow(DECIMALS.checked_sub(u32::try_from(fraction.len()).ok()?)?);
        units.checked_mul(scale).filter(|_| !whole.is_empty()).map(Self)
    }

    /// The nearest float, as reading the decimal text would give.
    fn to_f64(self) -> f64 {
        format!("{}e-{DECIMALS}", self.0).parse().unwrap_or(f64::NAN)
    }

    fn approximately(self) -> f64 {
        self.0 as f64 / 1e18
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = <&str>::deserialize(deserializer)?;
        Self::parse(text)
            .ok_or_else(|| de::Error::invalid_value(de::Unexpected::Str(text), &"a quantity"))
    }
}

/// Consecutive trades of one minute.
#[derive(Clone, Copy, Debug)]
pub struct TradeBar {
    pub minute: Minute,
    open: f64,
    high: f64,
    low: f64,
    close: f64,
    volume: Quantity,
    value: f64,
}

impl TradeBar {
    pub fn of_trade(time: Time, price: f64, size: Quantity) -> Self {
        Self {
            minute: Minute::containing(time),
            open: price,
            high: price,
            low: price,
            close: price,
            volume: size,
            value: price * size.approximately(),
        }
    }

    /// Takes up a bar again that [`Self::candle`] gave.
    pub fn resume(candle: &Candle) -> Option<Self> {
        Some(Self {
            minute: candle.minute(),
            open: candle.open,
            high: candle.high,
            low: candle.low,
            close: candle.close,
            volume: Quantity::parse(&candle.volume.to_string())?,
            value: candle.quote_volume?,
        })
    }

    pub fn extend(&mut self, later: &Self) {
        self.high = self.high.max(later.high);
        self.low = self.low.min(later.low);
        self.close = later.close;
        self.volume.0 = self.volume.0.saturating_add(later.volume.0);
        self.value += later.value;
    }

    pub fn candle(&self) -> Candle {
        let volume = self.volume.to_f64();
        Candle::new(self.minute.start(), self.open, self.high, self.low, self.close, volume)
            .with_quote_volume(self.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn volume(sizes: &[&str]) -> f64 {
        let trade = |size| TradeBar::of_trade(Time::default(), 2.0, Quantity::parse(size).unwrap());
        let mut bar = trade(sizes[0]);
        sizes[1..].iter().for_each(|size| bar.extend(&trade(size)));
        bar.candle().volume
    }

    #[test]
    fn sizes_add_up_as_decimals() {
        assert_eq!(volume(&["0.1", "0.2"]), 0.3);
        assert_eq!(volume(&["0.00000001"; 1000]), 0.00001);
        assert_eq!(volume(&["90000000000000", "0.5", "7."]), 90_000_000_000_007.5);
    }

    #[test]
    fn anything_but_a_plain_decimal_is_refused() {
        for text in ["", ".", "-1", "1.2.3", "NaN", "1.00000000000000000é", &"9".repeat(21)] {
            assert_eq!(Quantity::parse(text), None, "{text}");
        }
    }
}
