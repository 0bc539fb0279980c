//! Bars as the language bindings receive them: one array for each field.

use std::ops::Range;

use super::Price;
use crate::market::{Candle, InvalidCandle, Time};

/// Few enough rows for their prices to stay in the processor's first cache.
pub(super) const CHUNK_ROWS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum InvalidColumns {
    #[error("row {}: high has {high} values, but {name} has {length}", .high.min(.length))]
    Length { high: usize, name: &'static str, length: usize },
    /// Rows count from 0.
    #[error("row {0}: {1}")]
    Row(usize, InvalidCandle),
}

/// Arrays of one length.
#[derive(Clone, Copy, Debug)]
pub struct Columns<'a> {
    fields: [&'a [f64]; 4],
    quote_volume: Option<&'a [f64]>,
}

/// A candle from high, low, close and volume. No VWAP reads the open, so any valid price stands in.
#[inline]
pub fn bar([high, low, close, volume]: [f64; 4], quote_volume: Option<f64>) -> Candle {
    Candle { quote_volume, ..Candle::new(Time::default(), 1.0, high, low, close, volume) }
}

impl<'a> Columns<'a> {
    /// `fields` are high, low, close and volume.
    pub fn new(
        fields: [&'a [f64]; 4],
        quote_volume: Option<&'a [f64]>,
    ) -> Result<Self, InvalidColumns> {
        let columns = Self { fields, quote_volume };
        let others = fields[1..].iter().chain(&quote_volume);
        for (name, other) in ["low", "close", "volume", "quote volume"].into_iter().zip(others) {
            columns.check_length(name, other.len())?;
        }
        Ok(columns)
    }

    pub const fn rows(&self) -> usize {
        self.fields[0].len()
    }

    pub const fn check_length(
        &self,
        name: &'static str,
        length: usize,
    ) -> Result<(), InvalidColumns> {
        match self.rows() {
            high if high == length => Ok(()),
            high => Err(InvalidColumns::Length { high, name, length }),
        }
    }

    /// Visits each row's bar, up to the first invalid one.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(usize, &Candle)) -> Result<(), InvalidColumns> {
        (0..self.rows()).try_for_each(|row| self.checked_bar(row).map(|bar| visit(row, &bar)))
    }

    pub fn validate(&self) -> Result<(), InvalidColumns> {
        self.for_each(|_, _| ())
    }

    /// Replaces `prices` with those of these rows, and returns their closes and volumes.
    pub(super) fn read(
        &self,
        rows: Range<usize>,
        price: Price,
        prices: &mut Vec<f64>,
    ) -> Result<[&'a [f64]; 2], InvalidColumns> {
        let [high, low, close, volume] = self.fields.map(|field| &field[rows.clone()]);
        prices.resize(rows.len(), 0.0);
        if price == Price::Typical && self.quote_volume.is_none() {
            // Without a branch, this loop takes several rows in each instruction.
            let mut are_ordinary = true;
            for (row, price) in prices.iter_mut().enumerate() {
                let candle = bar([high[row], low[row], close[row], volume[row]], None);
                are_ordinary &= is_ordinary(&candle);
                *price = candle.typical_price();
            }
            if are_ordinary {
                return Ok([close, volume]);
            }
        }
        for (slot, row) in prices.iter_mut().zip(rows) {
            *slot = price.of(&self.checked_bar(row)?);
        }
        Ok([close, volume])
    }

    #[inline]
    fn checked_bar(&self, row: usize) -> Result<Candle, InvalidColumns> {
        let quote_volume = self.quote_volume.map(|quote_volume| quote_volume[row]);
        let candle = bar(self.fields.map(|field| field[row]), quote_volume);
        candle.validate().map_err(|cause| InvalidColumns::Row(row, cause))?;
        Ok(candle)
    }
}

/// Passes on the prices, volumes and closes of a few candles at a time.
#[inline]
pub(super) fn in_chunks(candles: &[Candle], price: Price, mut take: impl FnMut([&[f64]; 3])) {
    let [mut prices, mut volumes, mut closes] = [[0.0; CHUNK_ROWS]; 3];
    for candles in candles.chunks(CHUNK_ROWS) {
        let slots = prices.iter_mut().zip(&mut volumes).zip(&mut closes);
        for (((slot, volume), close), candle) in slots.zip(candles) {
            *slot = price.of(candle);
            *volume = candle.volume;
            *close = candle.close;
        }
        take([&prices, &volumes, &closes].map(|column| &column[..candles.len()]));
    }
}

/// Far above any price or volume, and far below what makes a bar invalid.
const ORDINARY: f64 = 1e50;

/// A quick test that only valid prices pass.
pub fn are_ordinary_prices(prices: &[f64]) -> bool {
    prices.iter().fold(true, |all, &price| all & (price > 0.0) & (price < ORDINARY))
}

/// A quick test that only valid bars pass. [`Candle::validate`] judges the others.
#[inline]
fn is_ordinary(&Candle { high, low, close, volume, .. }: &Candle) -> bool {
    (low > 0.0)
        & (high >= low)
        & (close > 0.0)
        & (volume >= 0.0)
        & (high + close + volume < ORDINARY)
}
