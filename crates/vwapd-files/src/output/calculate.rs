//! The values of an input's bars: bar by bar, or faster in runs of columns.

use std::sync::Arc;

use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::Source;
use vwapd_core::vwap::{Columns, Price, RunCalculator, RunValues};
use vwapd_core::{Position, Time, Vwap};

use super::pipeline::Emit;
use crate::bars::{Bar, Sink};
use crate::error::{ENOUGH, MORE};
use crate::{CandleReader, Note, Result};

pub const BARS_PER_CHUNK: usize = 2048;

pub struct BarLabel {
    pub time: Time,
    pub row: u64,
    pub symbol: u32,
    pub bars_in_day: u32,
    pub position: Option<Position>,
    pub is_estimated: bool,
}

#[derive(Default)]
pub struct ValueChunk {
    pub heads: Vec<BarLabel>,
    /// For each bar, one entry for each indicator.
    pub values: Vec<Option<Vwap>>,
}

/// Emits the values of each bar that `read` passes to its sink.
pub fn calculate<T>(
    settings: &VwapSettings,
    read: impl FnOnce(Sink) -> Result<T>,
    send: Emit<ValueChunk>,
) -> Result<T> {
    let settings = Arc::new(settings.clone());
    let mut calculators = vec![];
    let mut chunk = ValueChunk::default();
    let outcome = read(&mut |bar| {
        let symbol = bar.symbol as usize;
        let candle = &bar.candle;
        if symbol >= calculators.len() {
            calculators.resize_with(symbol + 1, || Calculator::new(settings.clone()));
        }
        let calculator = &mut calculators[symbol];
        calculator.push(candle, Source::File);
        let first = chunk.values.len();
        let mut is_estimated = false;
        calculator.values().for_each(|value| {
            // An anchor has no value outside its hours.
            let value = value.filter(|value| value.newest.time == candle.time);
            is_estimated |= value.is_some_and(|value| value.is_estimated);
            chunk.values.push(value.map(|value| value.bands()));
        });
        chunk.heads.push(BarLabel {
            time: candle.time,
            row: bar.row,
            symbol: bar.symbol,
            bars_in_day: calculator.newest().map_or(0, |newest| newest.bars_in_day),
            position: chunk.values[first].map(|value| value.position(candle.close)),
            is_estimated,
        });
        if chunk.heads.len() == BARS_PER_CHUNK {
            let heads = Vec::with_capacity(BARS_PER_CHUNK);
            let values = Vec::with_capacity(chunk.values.len());
            send(std::mem::replace(&mut chunk, ValueChunk { heads, values }))?;
        }
        Ok(())
    })?;
    send(chunk)?;
    Ok(outcome)
}

/// Takes the times, closes and values of a run of bars.
pub type RunSink<'a> = &'a mut dyn FnMut(&[Time], &[f64], &RunValues) -> Result<()>;

/// `None` for settings that need each bar by itself.
pub fn run_calculator(settings: &VwapSettings) -> Option<RunCalculator> {
    let VwapSettings { calendar, bands, extra_bands: _, price, rolling, anchors } = settings;
    let windows = Vec::from_iter(settings.bar_windows());
    let anchors = anchors.iter().map(|anchor| anchor.kind);
    (*price != Price::Traded && windows.len() == rolling.len())
        .then(|| RunCalculator::new(calendar, *bands, *price, anchors, &windows))
}

/// Passes on the runs of a typed table, and gives the notes. Gives up unless it holds one
/// symbol's clean bars, and the settings allow runs.
pub fn try_typed_runs(
    reader: &CandleReader,
    settings: &VwapSettings,
    take: RunSink,
) -> Result<Option<Vec<Note>>> {
    let Some(mut calculator) = run_calculator(settings) else { return Ok(None) };
    reader.try_runs(&mut |run| {
        let fields = run.fields.each_ref().map(|field| &field[..]);
        // The general path names a bad row, or leaves it out.
        match Columns::new(fields, None).and_then(|bars| calculator.push(&run.times, &bars)) {
            Ok(values) => take(&run.times, fields[2], values).and(MORE),
            Err(_) => ENOUGH,
        }
    })
}

/// Gathers into runs the bars that `read` passes to its sink, which are all of one symbol.
pub fn calculate_in_runs<T>(
    mut calculator: RunCalculator,
    read: impl FnOnce(Sink) -> Result<T>,
    take: RunSink,
) -> Result<T> {
    let mut times = vec![];
    let mut fields = [const { Vec::new() }; 4];
    let mut pass_on = |times: &mut Vec<Time>, fields: &mut [Vec<f64>; 4]| {
        let bars = Columns::new(fields.each_ref().map(Vec::as_slice), None);
        let values = bars.and_then(|bars| calculator.push(times, &bars));
        take(times, &fields[2], values.map_err(|fault| error!(BadRow, "{fault}"))?)?;
        times.clear();
        fields.iter_mut().for_each(Vec::clear);
        Ok(())
    };
    let outcome = read(&mut |&Bar { candle, .. }| {
        times.push(candle.time);
        let numbers = [candle.high, candle.low, candle.close, candle.volume];
        fields.iter_mut().zip(numbers).for_each(|(field, number)| field.push(number));
        if times.len() < BARS_PER_CHUNK { Ok(()) } else { pass_on(&mut times, &mut fields) }
    })?;
    pass_on(&mut times, &mut fields).map(|()| outcome)
}
