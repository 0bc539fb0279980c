//! The state behind the bindings' `VWAP` and `RollingVWAP`.

use std::num::NonZeroUsize;

use super::{BandMethod, Columns, CumulativeVwap, InvalidColumns, Price, RollingBands, Vwap};
use crate::market::{Candle, InvalidCandle};

/// A VWAP that checks its bars. A call that fails leaves it as it was.
#[derive(Clone, Debug)]
pub enum VwapState {
    Cumulative(CumulativeVwap),
    Rolling(RollingBands),
}

impl VwapState {
    pub const fn cumulative(bands: BandMethod, price: Price) -> Self {
        Self::Cumulative(CumulativeVwap::new(bands).with_price(price))
    }

    pub fn rolling(period: NonZeroUsize, price: Price) -> Self {
        Self::Rolling(RollingBands::new(period, price))
    }

    pub fn update(&mut self, candle: &Candle) -> Result<Option<Vwap>, InvalidCandle> {
        candle.validate()?;
        Ok(self.add(candle))
    }

    #[inline]
    pub fn value(&self) -> Option<Vwap> {
        match self {
            Self::Cumulative(vwap) => vwap.value(),
            Self::Rolling(window) => window.traded_value(),
        }
    }

    pub fn reset(&mut self) {
        match self {
            Self::Cumulative(vwap) => vwap.reset(),
            Self::Rolling(window) => window.reset(),
        }
    }

    pub const fn warmup_period(&self) -> usize {
        match self {
            Self::Cumulative(vwap) => vwap.warmup_period(),
            Self::Rolling(window) => window.period(),
        }
    }

    /// Adds the bars, and writes the VWAP as of each, or NaN, to `vwaps`, which has a place for each.
    pub fn batch(&mut self, bars: &Columns, vwaps: &mut [f64]) -> Result<(), InvalidColumns> {
        match self {
            Self::Cumulative(vwap) => vwap.add_columns(bars, vwaps),
            Self::Rolling(window) => window.add_columns(bars, vwaps),
        }
    }

    /// As [`batch`](Self::batch), into four arrays as [`band_cells`] fills them.
    pub fn batch_bands(
        &mut self,
        bars: &Columns,
        multiplier: f64,
        mut outputs: [&mut [f64]; 4],
    ) -> Result<(), InvalidColumns> {
        bars.validate()?;
        bars.for_each(|row, candle| {
            let cells = band_cells(self.add(candle), multiplier);
            outputs.iter_mut().zip(cells).for_each(|(output, cell)| output[row] = cell);
        })
    }

    #[inline]
    fn add(&mut self, candle: &Candle) -> Option<Vwap> {
        match self {
            Self::Cumulative(vwap) => vwap.add(candle),
            Self::Rolling(window) => window.add(candle),
        }
        self.value()
    }
}

/// VWAP, σ, the upper band and the lower band, or NaN for each.
#[inline]
pub fn band_cells(value: Option<Vwap>, multiplier: f64) -> [f64; 4] {
    value.map_or([f64::NAN; 4], |v| [v.vwap, v.sigma, v.upper(multiplier), v.lower(multiplier)])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vwap::bar;

    fn random_fields(rng: &mut fastrand::Rng, rows: usize) -> [Vec<f64>; 4] {
        let low: Vec<f64> = (0..rows).map(|_| 100.0 + f64::from(rng.u8(..4)) * rng.f64()).collect();
        let high: Vec<f64> =
            low.iter().map(|low| low + f64::from(rng.u8(..2)) * rng.f64()).collect();
        let volume = (0..rows).map(|_| [0.0, 0.0, 1.0, 1e9][rng.usize(..4)] * rng.f64()).collect();
        let close = if rng.bool() { high.clone() } else { low.clone() };
        [high, low, close, volume]
    }

    #[test]
    fn batches_of_any_length_equal_single_updates_to_the_bit_and_a_bad_one_changes_nothing() {
        for seed in 0..120 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let price = Price::ALL[rng.usize(..3)];
            let mut batched = match NonZeroUsize::new([0, 0, 1, 2, 5, 64, 700][rng.usize(..7)]) {
                Some(period) => VwapState::rolling(period, price),
                None => VwapState::cumulative(BandMethod::ALL[rng.usize(..2)], price),
            };
            let mut single = batched.clone();
            for _ in 0..6 {
                let rows = [3, 80, 1500][rng.usize(..3)];
                let rows = rng.usize(..rows);
                let mut fields = random_fields(&mut rng, rows);
                let quote: Vec<f64> = fields[3].iter().map(|volume| volume * 101.0).collect();
                let quote = rng.bool().then_some(&quote[..]);
                let bad_row = (rows > 0 && rng.u8(..4) == 0).then(|| rng.usize(..rows));
                if let Some(row) = bad_row {
                    fields[rng.usize(..4)][row] = [f64::NAN, -1.0, f64::INFINITY][rng.usize(..3)];
                }
                let bars = Columns::new(fields.each_ref().map(Vec::as_slice), quote).unwrap();
                let mut vwaps = vec![0.0; rows];
                let outcome = batched.batch(&bars, &mut vwaps);
                if let Some(bad_row) = bad_row {
                    assert!(matches!(outcome, Err(InvalidColumns::Row(row, _)) if row == bad_row));
                    continue;
                }
                outcome.unwrap();
                for (row, vwap) in vwaps.into_iter().enumerate() {
                    let candle = bar(fields.each_ref().map(|f| f[row]), quote.map(|q| q[row]));
                    let expected = single.update(&candle).unwrap().map(|value| value.vwap);
                    assert_eq!(
                        (!vwap.is_nan()).then_some(vwap),
                        expected,
                        "seed {seed}, row {row}"
                    );
                }
                assert_eq!(batched.value(), single.value(), "seed {seed}");
            }
        }
    }
}
