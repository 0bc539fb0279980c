//! VWAP since an anchor.

use super::sums::Sums;
use super::{BandMethod, Price, Vwap};
use crate::market::Candle;

/// VWAP and σ of every bar since the last [`reset`](Self::reset), at O(1) a bar.
///
/// ```
/// use vwapd::{BandMethod, Candle, CumulativeVwap, Time};
///
/// let flat = |price, volume| Candle::new(Time::default(), price, price, price, price, volume);
/// let mut session = CumulativeVwap::new(BandMethod::Weighted);
/// session.update(&flat(100.0, 1.0));
/// let value = session.update(&flat(110.0, 3.0)).unwrap();
/// assert_eq!(value.vwap, 107.5);
/// assert!((value.upper(1.0) - 111.830127).abs() < 1e-6);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct CumulativeVwap {
    method: BandMethod,
    price: Price,
    sums: Sums,
    vwap: f64,
    /// Σ volume × squared distance, by the chosen method.
    spread: f64,
}

impl Default for CumulativeVwap {
    fn default() -> Self {
        Self::new(BandMethod::default())
    }
}

impl CumulativeVwap {
    /// An empty state that uses the typical price.
    pub const fn new(method: BandMethod) -> Self {
        Self { method, price: Price::Typical, sums: Sums::EMPTY, vwap: 0.0, spread: 0.0 }
    }

    /// Uses another price for the bars that follow.
    #[must_use]
    pub const fn with_price(mut self, price: Price) -> Self {
        self.price = price;
        self
    }

    /// Adds the next [valid](Candle::validate) bar. There is no value until some volume has traded.
    #[inline]
    pub fn update(&mut self, candle: &Candle) -> Option<Vwap> {
        self.add(candle);
        self.value()
    }

    /// [`update`](Self::update) for each bar in turn.
    pub fn batch(&mut self, candles: &[Candle]) -> Vec<Option<Vwap>> {
        candles.iter().map(|candle| self.update(candle)).collect()
    }

    /// The value as of the last bar.
    #[inline]
    pub fn value(&self) -> Option<Vwap> {
        self.is_ready()
            .then(|| Vwap { vwap: self.vwap, sigma: (self.spread / self.sums.volume).sqrt() })
    }

    /// Forgets all bars, as at the start of a session.
    pub fn reset(&mut self) {
        *self = Self::new(self.method).with_price(self.price);
    }

    /// Whether there is a value.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.sums.volume > 0.0
    }

    /// The fewest bars that give a value.
    pub const fn warmup_period(&self) -> usize {
        1
    }

    #[inline]
    pub(crate) fn add(&mut self, candle: &Candle) {
        if candle.volume <= 0.0 {
            return;
        }
        let price = self.price.of(candle);
        let sums = self.sums.plus(&Sums::of(price, candle.volume));
        // The distance from the new VWAP is `distance * earlier_share`; subtracting would cancel.
        let distance = price - self.vwap;
        let earlier_share = self.sums.volume / sums.volume;
        let weighted = candle.volume * earlier_share * distance * distance;
        self.spread += match self.method {
            BandMethod::Running => weighted * earlier_share,
            BandMethod::Weighted => weighted,
        };
        self.vwap = sums.mean().unwrap_or(price);
        self.sums = sums;
    }
}
