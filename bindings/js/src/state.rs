//! What `VWAP` and `RollingVWAP` wrap.

use std::num::NonZeroUsize;

use vwapd_core::ZeroPeriod;
use vwapd_core::vwap::{Columns, VwapState, band_cells, bar, parse};
use wasm_bindgen::prelude::*;

use crate::{Result, quarters, refuse, setting};

#[wasm_bindgen]
pub struct State(VwapState);

#[wasm_bindgen]
impl State {
    pub fn cumulative(bands: &str, price: &str) -> Result<Self> {
        let bands = setting("bands", bands, parse::band_method)?;
        Ok(Self(VwapState::cumulative(bands, setting("price", price, parse::price)?)))
    }

    pub fn rolling(period: usize, price: &str) -> Result<Self> {
        let period = NonZeroUsize::new(period).ok_or_else(|| refuse(ZeroPeriod))?;
        Ok(Self(VwapState::rolling(period, setting("price", price, parse::price)?)))
    }

    /// The VWAP, or NaN.
    pub fn update(
        &mut self,
        high: f64,
        low: f64,
        close: f64,
        volume: f64,
        quote_volume: Option<f64>,
    ) -> Result<f64> {
        let value =
            self.0.update(&bar([high, low, close, volume], quote_volume)).map_err(refuse)?;
        Ok(value.map_or(f64::NAN, |value| value.vwap))
    }

    /// One of VWAP, σ, upper band and lower band, or NaN.
    pub fn cell(&self, index: usize, multiplier: f64) -> Option<f64> {
        band_cells(self.0.value(), multiplier).get(index).copied()
    }

    /// Each bar's VWAP; with a multiplier, then each σ, each upper band and each lower band.
    pub fn batch(
        &mut self,
        high: &[f64],
        low: &[f64],
        close: &[f64],
        volume: &[f64],
        quote_volume: Option<Vec<f64>>,
        multiplier: Option<f64>,
    ) -> Result<Vec<f64>> {
        let bars =
            Columns::new([high, low, close, volume], quote_volume.as_deref()).map_err(refuse)?;
        let mut cells = vec![0.0; bars.rows() * if multiplier.is_some() { 4 } else { 1 }];
        match multiplier {
            Some(multiplier) => self.0.batch_bands(&bars, multiplier, quarters(&mut cells)),
            None => self.0.batch(&bars, &mut cells),
        }
        .map_err(refuse)?;
        Ok(cells)
    }

    pub fn reset(&mut self) {
        self.0.reset();
    }

    pub fn warmup_period(&self) -> usize {
        self.0.warmup_period()
    }
}
