//! What `SessionVWAP` wraps: the daemon's own calculator.

use std::sync::Arc;

use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::Source;
use vwapd_core::vwap::{Calendar, Columns, band_cells, bar, parse};
use vwapd_core::{Candle, Time, Vwap};
use wasm_bindgen::prelude::*;

use crate::{Result, quarters, refuse, setting};

#[wasm_bindgen]
pub struct Session {
    settings: Arc<VwapSettings>,
    calculator: Calculator,
}

#[wasm_bindgen]
impl Session {
    /// With an anchor or a window, that is the VWAP which it gives, in place of the session's.
    #[wasm_bindgen(constructor)]
    pub fn new(
        timezone: &str,
        start: &str,
        calendar: &str,
        bands: &str,
        price: &str,
        anchor: Option<String>,
        rolling: Option<String>,
    ) -> Result<Self> {
        // There are no files here, so text with a date or several words stands for a file's content.
        let content = |text: &str| match text.trim().contains(['-', ' ', '\n']) {
            true => Ok(text.to_owned()),
            false => Err("pass its content"),
        };
        let calendar = Calendar {
            zone: setting("timezone", timezone, parse::zone)?,
            start: setting("sessionStart", start, parse::time_of_day)?,
            trading_days: parse::trading_days(calendar, content)
                .map_err(|why| refuse(format!("calendar: {why}")))?,
        };
        let anchors = anchor.iter().map(|text| setting("anchor", text, parse::anchor));
        let rolling = rolling.iter().map(|text| setting("rolling", text, parse::window));
        let settings = Arc::new(VwapSettings {
            calendar,
            bands: setting("bands", bands, parse::band_method)?,
            price: setting("price", price, parse::price)?,
            anchors: anchors.collect::<Result<_>>()?,
            rolling: rolling.collect::<Result<_>>()?,
            ..VwapSettings::default()
        });
        Ok(Self { calculator: Calculator::new(settings.clone()), settings })
    }

    /// The VWAP, or NaN.
    pub fn update(
        &mut self,
        millis: f64,
        high: f64,
        low: f64,
        close: f64,
        volume: f64,
        quote_volume: Option<f64>,
    ) -> Result<f64> {
        let time = time_after(self.newest(), millis).map_err(refuse)?;
        let candle = bar([high, low, close, volume], quote_volume);
        candle.validate().map_err(refuse)?;
        Ok(self.add(time, candle).map_or(f64::NAN, |value| value.vwap))
    }

    /// As `State::cell`.
    pub fn cell(&self, index: usize, multiplier: f64) -> Option<f64> {
        band_cells(self.value(), multiplier).get(index).copied()
    }

    /// Each bar's VWAP, then each σ, each upper band and each lower band.
    #[expect(clippy::too_many_arguments, reason = "one for each column")]
    pub fn batch(
        &mut self,
        millis: &[f64],
        high: &[f64],
        low: &[f64],
        close: &[f64],
        volume: &[f64],
        quote_volume: Option<Vec<f64>>,
        multiplier: f64,
    ) -> Result<Vec<f64>> {
        let bars =
            Columns::new([high, low, close, volume], quote_volume.as_deref()).map_err(refuse)?;
        bars.check_length("time", millis.len()).and_then(|()| bars.validate()).map_err(refuse)?;
        let mut times = Vec::with_capacity(millis.len());
        for (row, &millis) in millis.iter().enumerate() {
            let time = time_after(times.last().copied().or(self.newest()), millis);
            times.push(time.map_err(|why| refuse(format!("row {row}: {why}")))?);
        }
        let mut cells = vec![0.0; 4 * bars.rows()];
        let mut outputs = quarters(&mut cells);
        bars.for_each(|row, candle| {
            let cells = band_cells(self.add(times[row], *candle), multiplier);
            outputs.iter_mut().zip(cells).for_each(|(output, cell)| output[row] = cell);
        })
        .map_err(refuse)?;
        Ok(cells)
    }

    /// The date of the newest bar's session.
    pub fn date(&self) -> Option<String> {
        self.calculator.session().map(|session| session.date.to_string())
    }

    pub fn reset(&mut self) {
        self.calculator = Calculator::new(self.settings.clone());
    }

    pub fn warmup_period(&self) -> usize {
        self.settings.longest_window().max(1)
    }
}

impl Session {
    fn newest(&self) -> Option<Time> {
        self.calculator.newest().map(|newest| newest.time)
    }

    fn add(&mut self, time: Time, mut candle: Candle) -> Option<Vwap> {
        candle.time = time;
        self.calculator.push(&candle, Source::File);
        self.value()
    }

    /// As in `vwapd calc`, an anchor has no value outside its hours.
    fn value(&self) -> Option<Vwap> {
        let value = self.calculator.values().last()??;
        (Some(value.newest.time) == self.newest()).then(|| value.bands())
    }
}

fn time_after(previous: Option<Time>, millis: f64) -> std::result::Result<Time, String> {
    // Unix seconds, if taken for milliseconds, would all fall into a few days of early 1970.
    const LIKELY_SECONDS: std::ops::Range<f64> = 1e8..1e10;
    let time = Time::from_millis(millis as i64);
    if !millis.is_finite() || !time.is_in_calendar() || LIKELY_SECONDS.contains(&millis) {
        return Err(format!("time is {millis}, but it must be a Date or milliseconds since 1970"));
    }
    match previous {
        Some(previous) if time <= previous => {
            Err(format!("time {time} is not after the previous bar's, {previous}"))
        }
        _ => Ok(time),
    }
}
