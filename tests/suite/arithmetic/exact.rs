//! The definitions in rational arithmetic, which never rounds.

use num_rational::BigRational;
use num_traits::{ToPrimitive, Zero};
use vwapd::{Candle, Vwap};

fn exact(number: f64) -> BigRational {
    BigRational::from_float(number).unwrap()
}

#[derive(Default)]
pub struct Exact {
    volume: BigRational,
    value: BigRational,
    squares: BigRational,
    /// Each term is exact before it is rounded, and they are all positive.
    running: f64,
}

impl Exact {
    pub fn of(candles: &[Candle]) -> Self {
        let mut sums = Self::default();
        candles.iter().for_each(|candle| sums.add(candle));
        sums
    }

    pub fn add(&mut self, candle: &Candle) {
        let price = (exact(candle.high) + exact(candle.low) + exact(candle.close)) / exact(3.0);
        let volume = exact(candle.volume);
        self.volume += &volume;
        self.value += &volume * &price;
        self.squares += &volume * &price * &price;
        if !volume.is_zero() {
            let distance = (price - &self.value / &self.volume).to_f64().unwrap();
            self.running += candle.volume * distance * distance;
        }
    }

    pub fn weighted(&self) -> Option<Vwap> {
        let vwap = (!self.volume.is_zero()).then(|| &self.value / &self.volume)?;
        let variance = &self.squares / &self.volume - &vwap * &vwap;
        Some(Vwap { vwap: vwap.to_f64()?, sigma: variance.to_f64()?.sqrt() })
    }

    pub fn running(&self) -> Option<Vwap> {
        Some(Vwap { sigma: (self.running / self.volume.to_f64()?).sqrt(), ..self.weighted()? })
    }
}

/// VWAP within 1e-13, and σ within 1e-13 of the VWAP or of itself: far inside the promised 1e-9.
#[track_caller]
pub fn assert_exact(actual: Option<Vwap>, expected: Option<Vwap>) {
    assert_eq!(actual.is_some(), expected.is_some(), "{actual:?} is not {expected:?}");
    if let Some((actual, expected)) = actual.zip(expected) {
        let is_close = (actual.vwap - expected.vwap).abs() <= 1e-13 * expected.vwap
            && (actual.sigma - expected.sigma).abs() <= 1e-13 * expected.vwap.max(expected.sigma);
        assert!(is_close, "{actual:?} is not {expected:?}");
    }
}
