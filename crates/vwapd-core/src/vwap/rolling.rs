//! VWAP of the last N bars.

use super::columns::{CHUNK_ROWS, in_chunks};
use super::sums::Sums;
use super::window::{Window, WindowEntry, WindowSnapshot, WindowSummary};
use super::{Columns, InvalidColumns, Price, Vwap};
use crate::market::Candle;

/// A rolling window was asked to hold no bars.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a rolling period must be at least 1 bar")]
pub struct ZeroPeriod;

/// VWAP of the last N bars, at amortised O(1) a bar and without drift.
///
/// ```
/// use vwapd_core::{Candle, RollingVwap, Time};
///
/// let flat = |price, volume| Candle::new(Time::default(), price, price, price, price, volume);
/// let bars = [flat(10.0, 1.0), flat(20.0, 3.0), flat(30.0, 1.0), flat(40.0, 2.0)];
/// let values = RollingVwap::new(3)?.batch(&bars);
/// assert_eq!(values, [None, None, Some(20.0), Some(28.333333333333332)]);
/// # Ok::<(), vwapd_core::ZeroPeriod>(())
/// ```
#[derive(Clone, Debug)]
pub struct RollingVwap {
    price: Price,
    window: Window<RollingTotals>,
}

impl RollingVwap {
    /// An empty window of `period` bars that uses the typical price.
    pub fn new(period: usize) -> Result<Self, ZeroPeriod> {
        match period {
            0 => Err(ZeroPeriod),
            _ => Ok(Self { price: Price::Typical, window: Window::new(period) }),
        }
    }

    /// Uses another price for the bars that follow.
    #[must_use]
    pub fn with_price(mut self, price: Price) -> Self {
        self.price = price;
        self
    }

    /// Adds the next [valid](Candle::validate) bar. There is no value before the window is full, or while it holds no volume.
    #[inline]
    pub fn update(&mut self, candle: &Candle) -> Option<f64> {
        self.window.push(entry(self.price, candle));
        self.value()
    }

    /// [`update`](Self::update) for each bar in turn.
    pub fn batch(&mut self, candles: &[Candle]) -> Vec<Option<f64>> {
        let mut values = Vec::with_capacity(candles.len());
        let mut vwaps = [0.0; CHUNK_ROWS];
        in_chunks(candles, self.price, |columns| {
            let vwaps = &mut vwaps[..columns[0].len()];
            self.window.extend(columns, vwaps, |totals| totals.sums.mean().unwrap_or(f64::NAN));
            values.extend(vwaps.iter().map(|&vwap| (!vwap.is_nan()).then_some(vwap)));
        });
        values
    }

    /// The value as of the last bar.
    #[inline]
    pub fn value(&self) -> Option<f64> {
        self.window.total()?.sums.mean()
    }

    /// The VWAP, or the mean of the closes where a full window holds no volume.
    pub fn average_price(&self) -> Option<f64> {
        Some(self.window.total()?.average_price(self.window.period()))
    }

    /// Forgets all bars.
    pub fn reset(&mut self) {
        self.window = Window::new(self.window.period());
    }

    /// Whether there is a value.
    pub fn is_ready(&self) -> bool {
        self.value().is_some()
    }

    /// The fewest bars that give a value: the period.
    pub const fn warmup_period(&self) -> usize {
        self.window.period()
    }
}

/// The rolling window as rows need it: with σ, and with the fallback for no volume.
#[derive(Clone, Debug)]
pub struct RollingBands {
    price: Price,
    window: Window<Spread>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RollingValue {
    pub value: Vwap,
    /// The window holds no volume, so the value is the mean of its closes.
    pub is_mean_close: bool,
}

impl RollingBands {
    pub fn new(period: std::num::NonZeroUsize, price: Price) -> Self {
        Self { price, window: Window::new(period.get()) }
    }

    #[inline]
    pub fn add(&mut self, candle: &Candle) {
        self.window.push(entry(self.price, candle));
    }

    /// Writes the VWAP as of each bar, or NaN. It adds all of the bars or none.
    pub(super) fn add_columns(
        &mut self,
        bars: &Columns,
        vwaps: &mut [f64],
    ) -> Result<(), InvalidColumns> {
        if bars.rows() < self.period() {
            bars.validate()?;
            return bars.for_each(|row, candle| {
                self.add(candle);
                vwaps[row] = self.traded_value().map_or(f64::NAN, |value| value.vwap);
            });
        }
        // σ costs more than all else, so it is left out here and made afresh from the last bars.
        let mut window = self.window.summarised::<Sums>();
        let mut prices = vec![];
        for (first, vwaps) in (0..).step_by(CHUNK_ROWS).zip(vwaps.chunks_mut(CHUNK_ROWS)) {
            let [closes, volumes] =
                bars.read(first..first + vwaps.len(), self.price, &mut prices)?;
            window
                .extend([&prices, volumes, closes], vwaps, |sums| sums.mean().unwrap_or(f64::NAN));
        }
        self.window = window.summarised();
        Ok(())
    }

    pub(super) const fn period(&self) -> usize {
        self.window.period()
    }

    pub(super) fn reset(&mut self) {
        self.window = Window::new(self.period());
    }

    /// The value, unless the window holds no volume.
    #[inline]
    pub(super) fn traded_value(&self) -> Option<Vwap> {
        self.value().filter(|rolling| !rolling.is_mean_close).map(|rolling| rolling.value)
    }

    pub(crate) fn snapshot(&self) -> WindowSnapshot {
        self.window.snapshot()
    }

    pub(crate) fn restore(&mut self, snapshot: WindowSnapshot) {
        self.window.restore(snapshot);
    }

    /// Makes later values independent, to the bit, of how many bars came before the window.
    pub fn align(&mut self) {
        self.window.align();
    }

    #[inline]
    pub fn value(&self) -> Option<RollingValue> {
        Some(self.window.total()?.value(self.window.period()))
    }
}

/// The VWAP of [`RollingBands`] without its σ, for runs of bars.
pub(super) struct RollingAverage(Window<RollingTotals>);

impl RollingAverage {
    pub fn new(period: std::num::NonZeroUsize) -> Self {
        Self(Window::new(period.get()))
    }

    /// Adds valid bars by their prices, volumes and closes, and writes the value as of each, or NaN.
    pub fn add_run(&mut self, columns: [&[f64]; 3], values: &mut [f64]) {
        let period = self.0.period();
        self.0.extend(columns, values, |totals| totals.average_price(period));
    }

    pub fn align(&mut self) {
        self.0.align();
    }
}

#[inline]
pub(super) fn entry(price: Price, candle: &Candle) -> WindowEntry {
    WindowEntry { price: price.of(candle), volume: candle.volume, close: candle.close }
}

impl WindowSummary for Sums {
    const EMPTY: Self = Self::EMPTY;

    #[inline]
    fn of(entry: &WindowEntry) -> Self {
        Self::of(entry.price, entry.volume)
    }

    #[inline]
    fn join(&self, newer: &Self) -> Self {
        self.plus(newer)
    }
}

#[derive(Clone, Copy, Debug)]
struct RollingTotals {
    sums: Sums,
    closes: f64,
}

impl RollingTotals {
    #[inline]
    fn average_price(&self, period: usize) -> f64 {
        self.sums.mean().unwrap_or_else(|| self.closes / period as f64)
    }
}

impl WindowSummary for RollingTotals {
    const EMPTY: Self = Self { sums: Sums::EMPTY, closes: 0.0 };

    #[inline]
    fn of(entry: &WindowEntry) -> Self {
        Self { sums: Sums::of(entry.price, entry.volume), closes: entry.close }
    }

    #[inline]
    fn join(&self, newer: &Self) -> Self {
        Self { sums: self.sums.plus(&newer.sums), closes: self.closes + newer.closes }
    }
}

/// Totals with Σ volume × (price − mean)², joined by Chan's formula.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    totals: RollingTotals,
    squares: f64,
}

pub(super) type SpreadSnapshot = ([f64; 4], f64, f64);

impl Spread {
    pub(super) fn snapshot(&self) -> SpreadSnapshot {
        (self.totals.sums.snapshot(), self.totals.closes, self.squares)
    }

    pub(super) fn restored((sums, closes, squares): SpreadSnapshot) -> Self {
        Self { totals: RollingTotals { sums: Sums::restored(sums), closes }, squares }
    }

    #[inline]
    pub(super) fn value(self, bars: usize) -> RollingValue {
        let Self { totals, squares } = self;
        let is_mean_close = totals.sums.volume == 0.0;
        let sigma = if is_mean_close { 0.0 } else { (squares / totals.sums.volume).sqrt() };
        RollingValue { value: Vwap { vwap: totals.average_price(bars), sigma }, is_mean_close }
    }
}

impl WindowSummary for Spread {
    const EMPTY: Self = Self { totals: RollingTotals::EMPTY, squares: 0.0 };

    #[inline]
    fn of(entry: &WindowEntry) -> Self {
        Self { totals: RollingTotals::of(entry), squares: 0.0 }
    }

    #[inline]
    fn join(&self, newer: &Self) -> Self {
        let left = &self.totals.sums;
        let right = &newer.totals.sums;
        let totals = self.totals.join(&newer.totals);
        let between = left.mean().zip(right.mean()).map_or(0.0, |(a, b)| {
            (a - b) * (a - b) * left.volume * (right.volume / totals.sums.volume)
        });
        Self { totals, squares: self.squares + newer.squares + between }
    }
}
