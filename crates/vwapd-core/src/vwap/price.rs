//! Which price stands for a bar.

use crate::market::Candle;

/// The price that a bar's volume is taken to have traded at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Price {
    /// (high + low + close) / 3, as chart tools use.
    #[default]
    Typical,
    /// The close.
    Close,
    /// Quote volume / volume. The typical price stands in where a bar has no quote volume.
    Traded,
}

impl Price {
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Typical, Self::Close, Self::Traded];

    /// The name used in config and rows.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Typical => "typical",
            Self::Close => "close",
            Self::Traded => "traded",
        }
    }

    /// This price of `candle`.
    #[inline]
    pub fn of(self, candle: &Candle) -> f64 {
        match self {
            Self::Typical => candle.typical_price(),
            Self::Close => candle.close,
            Self::Traded => traded(candle).unwrap_or_else(|| candle.typical_price()),
        }
    }

    /// Whether a stand-in price carries weight in a VWAP.
    #[inline]
    pub(crate) fn is_estimated(self, candle: &Candle) -> bool {
        self == Self::Traded && candle.volume > 0.0 && traded(candle).is_none()
    }
}

/// A vendor's per-bar VWAP may lie a little outside low..high; far outside, the quote volume is in another unit.
#[inline]
fn traded(candle: &Candle) -> Option<f64> {
    let price = candle.quote_volume? / candle.volume;
    (price >= candle.low / 2.0 && price <= candle.high * 2.0).then_some(price)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Time;

    #[test]
    fn traded_falls_back_to_typical_and_says_so() {
        let plain = Candle::new(Time::default(), 10.0, 12.0, 9.0, 12.0, 2.0);
        let exact = plain.with_quote_volume(21.0);
        assert_eq!((Price::Traded.of(&exact), Price::Traded.is_estimated(&exact)), (10.5, false));
        for candle in [plain, plain.with_quote_volume(0.0), plain.with_quote_volume(2100.0)] {
            assert_eq!(Price::Traded.of(&candle), 11.0);
            assert!(Price::Traded.is_estimated(&candle));
        }
        assert!(!Price::Traded.is_estimated(&Candle { volume: 0.0, ..plain }));
    }
}
