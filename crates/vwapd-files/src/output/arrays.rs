//! Gathers values into Arrow arrays.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, DictionaryArray, Float64Array, Int8Array, Int32Array, RecordBatch,
    StringArray, TimestampMillisecondArray,
};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::ArrowError;
use vwapd_core::vwap::RunValues;
use vwapd_core::{Position, Time, Vwap};

use super::calculate::ValueChunk;
use super::columns::{Field, ValueColumns};

const POSITIONS: [Position; 3] = [Position::Above, Position::Below, Position::At];

pub struct ValueArrays<'a> {
    columns: &'a ValueColumns,
    times: Vec<i64>,
    /// By column; empty for one that is not a price. NaN stands for no value.
    numbers: Vec<Vec<f64>>,
    /// Of each column of `numbers`, as far as it has been looked at.
    validity: Vec<Validity>,
    /// Indices into `POSITIONS`, or -1.
    positions: Vec<i8>,
    bars_in_day: Vec<i32>,
    estimated: Vec<bool>,
    /// Only as long as it takes to hold the last index that is not 0.
    symbols: Vec<i32>,
}

impl<'a> ValueArrays<'a> {
    pub fn new(columns: &'a ValueColumns, capacity: usize) -> Self {
        let numbers = |(_, field): &(String, Field)| match field {
            Field::Vwap(_) | Field::Band(..) => Vec::with_capacity(capacity),
            _ => vec![],
        };
        Self {
            columns,
            times: Vec::with_capacity(capacity),
            numbers: columns.list.iter().map(numbers).collect(),
            validity: vec![Validity::default(); columns.list.len()],
            positions: Vec::with_capacity(capacity),
            bars_in_day: Vec::with_capacity(capacity),
            estimated: vec![],
            symbols: vec![],
        }
    }

    pub const fn rows(&self) -> usize {
        self.times.len()
    }

    pub fn time(&self, row: usize) -> Time {
        Time::from_millis(self.times[row])
    }

    /// Empty for a column that is not a price. NaN stands for no value.
    pub fn numbers(&self, column: usize) -> &[f64] {
        &self.numbers[column]
    }

    pub fn position(&self, row: usize) -> Option<Position> {
        POSITIONS.get(usize::try_from(self.positions[row]).ok()?).copied()
    }

    pub fn bars_in_day(&self, row: usize) -> u32 {
        self.bars_in_day[row] as u32
    }

    pub fn is_estimated(&self, row: usize) -> bool {
        self.estimated[row]
    }

    pub fn symbol(&self, row: usize) -> usize {
        self.symbols.get(row).map_or(0, |index| *index as usize)
    }

    pub fn push(&mut self, chunk: &ValueChunk) {
        let heads = chunk.heads.iter();
        if heads.clone().any(|head| head.symbol > 0) {
            self.symbols.resize(self.times.len(), 0);
            self.symbols.extend(heads.clone().map(|head| head.symbol as i32));
        }
        for ((_, field), numbers) in self.columns.list.iter().zip(&mut self.numbers) {
            let bars = chunk.values.chunks_exact(self.columns.indicators);
            let heads = heads.clone();
            match *field {
                Field::Time => self.times.extend(heads.map(|head| head.time.millis())),
                Field::Vwap(index) => {
                    numbers.extend(bars.map(|bar| bar[index].map_or(f64::NAN, |it| it.vwap)))
                }
                Field::Band(index, multiplier) => {
                    let band = |value: Vwap| value.upper(multiplier);
                    numbers.extend(bars.map(|bar| bar[index].map_or(f64::NAN, band)));
                }
                Field::Position => self.positions.extend(heads.map(|head| key_of(head.position))),
                Field::BarsInDay => self.bars_in_day.extend(heads.map(|it| it.bars_in_day as i32)),
                Field::Estimated => self.estimated.extend(heads.map(|head| head.is_estimated)),
                Field::Symbol => {}
            }
        }
    }

    /// As [`push`](Self::push), for one symbol's bars whose price is not the traded one.
    pub fn push_run(&mut self, times: &[Time], closes: &[f64], values: &RunValues) {
        let bands = |index: usize| {
            let pairs = values.vwaps[index].iter().zip(&values.sigmas[index]);
            pairs.map(|(&vwap, &sigma)| Vwap { vwap, sigma })
        };
        for ((_, field), numbers) in self.columns.list.iter().zip(&mut self.numbers) {
            match *field {
                Field::Time => self.times.extend(times.iter().map(|time| time.millis())),
                Field::Vwap(index) => numbers.extend(&values.vwaps[index]),
                Field::Band(index, multiplier) => {
                    numbers.extend(bands(index).map(|it| it.upper(multiplier)))
                }
                Field::Position => {
                    self.positions.extend(bands(0).zip(closes).map(|(it, &close)| {
                        key_of((!it.vwap.is_nan()).then(|| it.position(close)))
                    }))
                }
                Field::BarsInDay => {
                    self.bars_in_day.extend(values.bars_in_day.iter().map(|&it| it as i32))
                }
                Field::Estimated | Field::Symbol => {}
            }
        }
        // Now, while the numbers are in the processor's cache.
        for (validity, numbers) in self.validity.iter_mut().zip(&self.numbers) {
            validity.extend(&numbers[..numbers.len() / 64 * 64], |number| number.is_nan());
        }
    }

    /// With `symbols`, the last column names each bar's.
    pub fn finish(mut self, symbols: Option<&ArrayRef>) -> Result<RecordBatch, ArrowError> {
        use std::mem::take;
        let rows = self.rows();
        let mut arrays = vec![];
        let numbers = self.numbers.into_iter().zip(self.validity);
        for ((name, field), (numbers, validity)) in self.columns.list.iter().zip(numbers) {
            let array: ArrayRef = match field {
                Field::Time => time_array(take(&mut self.times)),
                Field::Vwap(_) | Field::Band(..) => validity.number_array(numbers),
                Field::Position => {
                    let nulls = Validity::default().finish(&self.positions, |key| *key < 0);
                    let keys = Int8Array::new(
                        self.positions.iter().map(|key| *key.max(&0)).collect(),
                        nulls,
                    );
                    let names = StringArray::from_iter_values(POSITIONS.map(Position::name));
                    Arc::new(DictionaryArray::try_new(keys, Arc::new(names))?)
                }
                Field::BarsInDay => Arc::new(Int32Array::from(take(&mut self.bars_in_day))),
                Field::Estimated => Arc::new(BooleanArray::from(take(&mut self.estimated))),
                Field::Symbol => continue,
            };
            arrays.push((name.as_str(), array, true));
        }
        if let Some(names) = symbols {
            self.symbols.resize(rows, 0);
            arrays.push(("symbol", symbol_array(self.symbols, names)?, true));
        }
        RecordBatch::try_from_iter_with_nullable(arrays)
    }
}

/// An index into `POSITIONS`, or -1.
#[inline]
const fn key_of(position: Option<Position>) -> i8 {
    match position {
        Some(Position::Above) => 0,
        Some(Position::Below) => 1,
        Some(Position::At) => 2,
        None => -1,
    }
}

pub fn time_array(millis: Vec<i64>) -> ArrayRef {
    Arc::new(TimestampMillisecondArray::from(millis).with_timezone("UTC"))
}

/// NaN is null.
pub fn number_array(numbers: Vec<f64>) -> ArrayRef {
    Validity::default().number_array(numbers)
}

pub fn symbol_names(names: &[String]) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(names))
}

pub fn symbol_array(indices: Vec<i32>, names: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    Ok(Arc::new(DictionaryArray::try_new(Int32Array::from(indices), names.clone())?))
}

/// One bit for each of a column's first values, which is set unless the value is null.
#[derive(Clone, Default)]
pub struct Validity(Vec<u64>);

impl Validity {
    /// Adds the values that have no bit yet. Only the last call may end within a word.
    fn extend<T>(&mut self, values: &[T], is_null: impl Fn(&T) -> bool) {
        let bit = |word: u64, value: &T| word << 1 | u64::from(!is_null(value));
        let word = |values: &[T]| {
            // Most stretches have no null, which vector instructions tell at once.
            let has_null = values.iter().fold(false, |any, value| any | is_null(value));
            if has_null { values.iter().rfold(0, bit).to_le() } else { u64::MAX }
        };
        self.0.extend(values[64 * self.0.len()..].chunks(64).map(word));
    }

    pub fn finish<T>(mut self, values: &[T], is_null: impl Fn(&T) -> bool) -> Option<NullBuffer> {
        self.extend(values, is_null);
        let nulls = NullBuffer::new(BooleanBuffer::new(self.0.into(), 0, values.len()));
        (nulls.null_count() > 0).then_some(nulls)
    }

    fn number_array(self, numbers: Vec<f64>) -> ArrayRef {
        let nulls = self.finish(&numbers, |number| number.is_nan());
        Arc::new(Float64Array::new(numbers.into(), nulls))
    }
}
