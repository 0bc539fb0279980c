//! Bars as the language bindings receive them: one array for each field.

use crate::market::{Candle, InvalidCandle, Time};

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
        let [high, low, close, volume] = self.fields.map(|field| &field[..self.rows()]);
        for row in 0..self.rows() {
            let quote_volume = self.quote_volume.map(|quote_volume| quote_volume[row]);
            let candle = bar([high[row], low[row], close[row], volume[row]], quote_volume);
            candle.validate().map_err(|cause| InvalidColumns::Row(row, cause))?;
            visit(row, &candle);
        }
        Ok(())
    }

    pub fn validate(&self) -> Result<(), InvalidColumns> {
        self.for_each(|_, _| ())
    }
}
