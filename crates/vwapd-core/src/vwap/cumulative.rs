//! VWAP since an anchor.

use super::columns::{CHUNK_ROWS, in_chunks};
use super::{BandMethod, Columns, InvalidColumns, Price, Vwap};
use crate::market::Candle;

/// VWAP and σ of every bar since the last [`reset`](Self::reset), at O(1) a bar.
///
/// ```
/// use vwapd_core::{BandMethod, Candle, CumulativeVwap, Time};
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
    volume: f64,
    vwap: f64,
    /// Σ volume × squared distance, by the chosen method.
    spread: f64,
    variance: f64,
}

impl Default for CumulativeVwap {
    fn default() -> Self {
        Self::new(BandMethod::default())
    }
}

impl CumulativeVwap {
    /// An empty state that uses the typical price.
    pub const fn new(method: BandMethod) -> Self {
        Self { method, price: Price::Typical, volume: 0.0, vwap: 0.0, spread: 0.0, variance: 0.0 }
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
        let mut values = Vec::with_capacity(candles.len());
        let mut vwaps = [0.0; CHUNK_ROWS];
        let mut sigmas = [0.0; CHUNK_ROWS];
        in_chunks(candles, self.price, |[prices, volumes, _]| {
            let vwaps = &mut vwaps[..prices.len()];
            let sigmas = &mut sigmas[..prices.len()];
            self.add_run([prices, volumes], vwaps, sigmas);
            let value =
                |(&vwap, &sigma): (&f64, _)| (!vwap.is_nan()).then_some(Vwap { vwap, sigma });
            values.extend(vwaps.iter().zip(&*sigmas).map(value));
        });
        values
    }

    /// The value as of the last bar.
    #[inline]
    pub fn value(&self) -> Option<Vwap> {
        self.is_ready().then(|| Vwap { vwap: self.vwap, sigma: self.variance.sqrt() })
    }

    /// Forgets all bars, as at the start of a session.
    pub fn reset(&mut self) {
        *self = Self::new(self.method).with_price(self.price);
    }

    /// Whether there is a value.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.volume > 0.0
    }

    /// The fewest bars that give a value.
    pub const fn warmup_period(&self) -> usize {
        1
    }

    pub(crate) const fn snapshot(&self) -> [f64; 4] {
        [self.volume, self.vwap, self.spread, self.variance]
    }

    pub(crate) const fn restore(&mut self, numbers: [f64; 4]) {
        [self.volume, self.vwap, self.spread, self.variance] = numbers;
    }

    /// Writes the VWAP as of each bar, or NaN. It adds all of the bars or none.
    pub(super) fn add_columns(
        &mut self,
        bars: &Columns,
        vwaps: &mut [f64],
    ) -> Result<(), InvalidColumns> {
        let mut state = *self;
        let mut prices = vec![];
        for (first, vwaps) in (0..).step_by(CHUNK_ROWS).zip(vwaps.chunks_mut(CHUNK_ROWS)) {
            let [_, volumes] = bars.read(first..first + vwaps.len(), self.price, &mut prices)?;
            for ((vwap, &price), &volume) in vwaps.iter_mut().zip(&prices).zip(volumes) {
                if volume > 0.0 {
                    state.add_traded(price, volume);
                }
                *vwap = if state.is_ready() { state.vwap } else { f64::NAN };
            }
        }
        *self = state;
        Ok(())
    }

    /// Adds valid bars by their prices and volumes, and writes VWAP and σ as of each, or NaN.
    pub(super) fn add_run(
        &mut self,
        [prices, volumes]: [&[f64]; 2],
        vwaps: &mut [f64],
        sigmas: &mut [f64],
    ) {
        let mut state = *self;
        let outputs = vwaps.iter_mut().zip(&mut *sigmas);
        for ((vwap, variance), (&price, &volume)) in outputs.zip(prices.iter().zip(volumes)) {
            if volume > 0.0 {
                state.add_traded(price, volume);
            }
            (*vwap, *variance) =
                if state.is_ready() { (state.vwap, state.variance) } else { (f64::NAN, f64::NAN) };
        }
        sigmas.iter_mut().for_each(|variance| *variance = variance.sqrt());
        *self = state;
    }

    #[inline]
    pub(crate) fn add(&mut self, candle: &Candle) {
        if candle.volume > 0.0 {
            self.add_traded(self.price.of(candle), candle.volume);
        }
    }

    /// Adds bars that traded at the same time, of which `pool` is the weighted state. Each of them
    /// is measured from the VWAP that includes them all, so their order does not matter.
    pub(crate) fn add_pool(&mut self, pool: &Self) {
        if pool.is_ready() {
            self.spread += pool.spread;
            self.add_traded(pool.vwap, pool.volume);
        }
    }

    #[inline]
    fn add_traded(&mut self, price: f64, volume: f64) {
        let total = self.volume + volume;
        // One division serves three times. The addend keeps it finite for a subnormal volume.
        let per_volume = 1.0 / (total + f64::MIN_POSITIVE);
        let earlier_share = self.volume * per_volume;
        let distance = price - self.vwap;
        // Stepping from the heavier side keeps the mean from cancelling, and a flat market's exact.
        self.vwap = if volume < self.volume {
            self.vwap + volume * per_volume * distance
        } else {
            price - earlier_share * distance
        };
        // The distance from the new VWAP is `distance * earlier_share`; subtracting would cancel.
        let weighted = (volume * earlier_share) * (distance * distance);
        self.spread += match self.method {
            BandMethod::Running => weighted * earlier_share,
            BandMethod::Weighted => weighted,
        };
        self.volume = total;
        self.variance = self.spread * per_volume;
    }
}
