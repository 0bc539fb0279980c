//! This file collects records in Arrow arrays.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Int32Array, RecordBatch, StringArray,
    TimestampMillisecondArray,
};
use arrow_buffer::{OffsetBuffer, ScalarBuffer};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef, TimeUnit};
use jiff::civil::Date;
use vwapd_core::Time;

use super::cells::{ColumnSink, RecordRun};
use super::columns::{IndicatorPart, RecordField};
use crate::output::arrays::{Validity, number_array};

/// What stands for a null in a column of times.
const NO_TIME: i64 = i64::MIN;

/// Returns the schema of a table with these columns.
pub(super) fn record_schema(columns: &[(String, RecordField)]) -> SchemaRef {
    let instant = DataType::Timestamp(TimeUnit::Millisecond, Some("UTC".into()));
    let field = |(name, field): &(String, RecordField)| {
        let (data_type, is_nullable) = match field {
            RecordField::Time => (instant.clone(), false),
            RecordField::KnownAt => (instant.clone(), true),
            RecordField::Symbol => (DataType::Utf8, false),
            RecordField::SessionDate => (DataType::Date32, false),
            RecordField::BarNumber(_) => (DataType::Float64, false),
            RecordField::Outliers | RecordField::Overrides => (DataType::Int32, false),
            RecordField::Indicator(_, IndicatorPart::Position) => (DataType::Utf8, true),
            RecordField::Indicator(_, IndicatorPart::Complete) => (DataType::Boolean, false),
            RecordField::Indicator(..) | RecordField::QuoteVolume | RecordField::PreviousVwap => {
                (DataType::Float64, true)
            }
        };
        Field::new(name, data_type, is_nullable)
    };
    Arc::new(Schema::new(Vec::from_iter(columns.iter().map(field))))
}

/// Returns the records of a run as a batch with the [`record_schema`] of `columns`.
pub(super) fn record_batch(
    schema: &SchemaRef,
    columns: &[(String, RecordField)],
    run: &RecordRun,
) -> Result<RecordBatch, ArrowError> {
    let mut arrays = ArrayList(vec![]);
    columns.iter().for_each(|(_, field)| run.read(field, &mut arrays));
    RecordBatch::try_new(schema.clone(), arrays.0.into_iter().collect::<Result<_, _>>()?)
}

/// An array for each column that has been read.
struct ArrayList(Vec<Result<ArrayRef, ArrowError>>);

impl ColumnSink for ArrayList {
    fn times(&mut self, times: impl Iterator<Item = Option<Time>>) {
        let millis = Vec::from_iter(times.map(|time| time.map_or(NO_TIME, Time::millis)));
        let nulls = Validity::default().finish(&millis, |millis| *millis == NO_TIME);
        let array = TimestampMillisecondArray::new(millis.into(), nulls).with_timezone("UTC");
        self.0.push(Ok(Arc::new(array)));
    }

    fn dates(&mut self, dates: impl Iterator<Item = Date>) {
        const EPOCH: Date = jiff::civil::date(1970, 1, 1);
        let days = dates.map(|date| (date.duration_since(EPOCH).as_hours() / 24) as i32);
        self.0.push(Ok(Arc::new(Date32Array::from(Vec::from_iter(days)))));
    }

    /// An empty text becomes a null. No symbol or position is empty.
    fn texts<'a>(&mut self, texts: impl Iterator<Item = Option<&'a str>>) {
        let mut bytes = vec![];
        let mut offsets = vec![0];
        for text in texts {
            bytes.extend_from_slice(text.unwrap_or_default().as_bytes());
            offsets.push(bytes.len() as i32);
        }
        let lengths = Vec::from_iter(offsets.windows(2).map(|pair| pair[1] - pair[0]));
        let nulls = Validity::default().finish(&lengths, |length| *length == 0);
        let offsets = OffsetBuffer::new(ScalarBuffer::from(offsets));
        let array = StringArray::try_new(offsets, bytes.into(), nulls);
        self.0.push(array.map(|array| Arc::new(array) as ArrayRef));
    }

    fn numbers(&mut self, numbers: impl Iterator<Item = Option<f64>>) {
        self.0.push(Ok(number_array(numbers.map(|number| number.unwrap_or(f64::NAN)).collect())));
    }

    fn flags(&mut self, flags: impl Iterator<Item = bool>) {
        self.0.push(Ok(Arc::new(BooleanArray::new(flags.collect(), None))));
    }

    fn counts(&mut self, counts: impl Iterator<Item = u32>) {
        let counts = Vec::from_iter(counts.map(|count| count as i32));
        self.0.push(Ok(Arc::new(Int32Array::from(counts))));
    }
}
