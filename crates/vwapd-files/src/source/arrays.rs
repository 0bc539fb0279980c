//! Arrow arrays as numbers, as stamps and as text.

use std::borrow::Cow;
use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Date64Type, Decimal32Type, Decimal64Type, Decimal128Type,
    Float16Type, Float32Type, Float64Type,
};
use arrow_array::{Array, ArrayRef, downcast_integer_array, downcast_temporal_array};
use arrow_schema::{DataType, TimeUnit};
use vwapd_core::Time;

use crate::text::cells::{Cells, RowBuffer};
use crate::text::stamps::{self, DAY_MILLIS, ParsedStamp};

/// No symbol, number or time is longer.
const LONGEST_TEXT: usize = 1000;

/// Appends the text of a row's cell, which is nothing for a null.
pub type CellWriter<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;

/// Whether a value of this type fits in one cell.
pub fn is_cell(data_type: &DataType) -> bool {
    !data_type.is_nested() && !matches!(data_type, DataType::Null | DataType::RunEndEncoded(..))
}

pub struct RowWriter<'a> {
    columns: Vec<Option<CellWriter<'a>>>,
    row: RowBuffer,
}

impl<'a> RowWriter<'a> {
    pub fn new(columns: &'a [Option<ArrayRef>]) -> Self {
        let columns = columns.iter().map(|array| array.as_deref().map(cell_writer)).collect();
        Self { columns, row: RowBuffer::default() }
    }

    pub fn cells(&mut self, row: usize) -> Cells<'_> {
        self.row.clear();
        for column in &self.columns {
            self.row.push_with(|text| column.iter().for_each(|write| write(row, text)));
        }
        self.row.cells()
    }
}

pub fn cell_writer(array: &dyn Array) -> CellWriter<'_> {
    let write = value_writer(array);
    match array.nulls() {
        None => write,
        Some(nulls) => Box::new(move |row, text| {
            if nulls.is_valid(row) {
                write(row, text);
            }
        }),
    }
}

fn value_writer(array: &dyn Array) -> CellWriter<'_> {
    macro_rules! bytes {
        ($array:expr) => {{
            let array = $array;
            Box::new(move |row, text| {
                let cell: &[u8] = array.value(row).as_ref();
                text.extend_from_slice(&cell[..cell.len().min(LONGEST_TEXT)]);
            })
        }};
    }
    match array.data_type() {
        DataType::Utf8 => bytes!(array.as_string::<i32>()),
        DataType::LargeUtf8 => bytes!(array.as_string::<i64>()),
        DataType::Utf8View => bytes!(array.as_string_view()),
        DataType::Binary => bytes!(array.as_binary::<i32>()),
        DataType::LargeBinary => bytes!(array.as_binary::<i64>()),
        DataType::BinaryView => bytes!(array.as_binary_view()),
        DataType::Boolean => Box::new(|row, text| {
            text.extend(array.as_boolean().value(row).to_string().as_bytes());
        }),
        DataType::Dictionary(..) if !array.as_any_dictionary().values().is_empty() => {
            let dictionary = array.as_any_dictionary();
            let keys = dictionary.normalized_keys();
            let write = cell_writer(dictionary.values());
            Box::new(move |row, text| write(keys[row], text))
        }
        DataType::Time32(unit) | DataType::Time64(unit) | DataType::Duration(unit) => {
            Box::new(move |row, text| {
                write_clock(to_millis(temporal_value(array, row), *unit), text);
            })
        }
        DataType::Timestamp(..) | DataType::Date32 | DataType::Date64 => {
            Box::new(|row, text| write_stamp(array, row, text))
        }
        _ => downcast_integer_array! {
            array => Box::new(|row, text| {
                text.extend(itoa::Buffer::new().format(array.value(row)).as_bytes());
            }),
            _ => match numbers(array) {
                Some(numbers) => Box::new(move |row, text| write_number(numbers[row], text)),
                None => Box::new(|_, _| {}),
            }
        },
    }
}

/// Whole numbers have no point, since dates and symbols are often stored as floats.
fn write_number(number: f64, text: &mut Vec<u8>) {
    if number.fract() == 0.0 && number.abs() < 9e18 {
        text.extend(itoa::Buffer::new().format(number as i64).as_bytes());
    } else {
        text.extend(zmij::Buffer::new().format(number).as_bytes());
    }
}

fn write_clock(millis: i64, text: &mut Vec<u8>) {
    let hour = millis / 3_600_000;
    let minute = millis / 60_000 % 60;
    let second = millis / 1000 % 60;
    // Writing to a vector cannot fail.
    let _ = write!(text, "{hour:02}:{minute:02}:{second:02}.{:03}", millis % 1000);
}

fn write_stamp(array: &dyn Array, row: usize, text: &mut Vec<u8>) {
    let value = temporal_value(array, row);
    let (millis, zone) = match array.data_type() {
        DataType::Timestamp(unit, zone) => (to_millis(value, *unit), Some(zone)),
        DataType::Date32 => (value * DAY_MILLIS, None),
        _ => (value, None),
    };
    let time = Time::from_millis(millis);
    if !time.is_in_calendar() {
        return text.extend(b"a time out of range");
    }
    let _ = write!(text, "{}", time.to_jiff().strftime("%Y-%m-%d"));
    if let Some(zone) = zone {
        text.push(b'T');
        write_clock(millis.rem_euclid(DAY_MILLIS), text);
        text.extend(zone.as_ref().map(|_| b'Z'));
    }
}

fn temporal_value(array: &dyn Array, row: usize) -> i64 {
    temporal_values(array).map_or_else(
        || match array.data_type() {
            DataType::Date32 => array.as_primitive::<Date32Type>().value(row).into(),
            _ => downcast_temporal_array! { array => widen(array.value(row)), _ => 0 },
        },
        |values| values[row],
    )
}

fn widen(value: impl Into<i64>) -> i64 {
    value.into()
}

/// The stored integers of the 64-bit types of time.
fn temporal_values(array: &dyn Array) -> Option<&[i64]> {
    use arrow_array::types as t;
    fn of<T: ArrowPrimitiveType<Native = i64>>(array: &dyn Array) -> Option<&[i64]> {
        array.as_primitive_opt::<T>().map(|array| &array.values()[..])
    }
    of::<t::TimestampNanosecondType>(array)
        .or_else(|| of::<t::TimestampMicrosecondType>(array))
        .or_else(|| of::<t::TimestampMillisecondType>(array))
        .or_else(|| of::<t::TimestampSecondType>(array))
        .or_else(|| of::<t::DurationNanosecondType>(array))
        .or_else(|| of::<t::DurationMicrosecondType>(array))
        .or_else(|| of::<t::DurationMillisecondType>(array))
        .or_else(|| of::<t::DurationSecondType>(array))
        .or_else(|| of::<Date64Type>(array))
}

#[inline]
const fn to_millis(value: i64, unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => value.saturating_mul(1000),
        TimeUnit::Millisecond => value,
        TimeUnit::Microsecond => value.div_euclid(1000),
        TimeUnit::Nanosecond => value.div_euclid(1_000_000),
    }
}

/// The stamps of a column of timestamps, or of 64-bit integers. `None` stands for a row that has
/// to be read as text.
pub fn stamps(array: &dyn Array) -> Option<Vec<Option<ParsedStamp>>> {
    let mut stamps: Vec<_> = match array.data_type() {
        DataType::Timestamp(unit, zone) => {
            let stamp = |&value: &i64| {
                let millis = to_millis(value, *unit);
                Time::from_millis(millis).is_in_calendar().then_some(match zone {
                    Some(_) => ParsedStamp::Instant(millis),
                    None => ParsedStamp::Local(millis),
                })
            };
            temporal_values(array)?.iter().map(stamp).collect()
        }
        _ => {
            let values = array.as_primitive_opt::<arrow_array::types::Int64Type>()?.values();
            values.iter().map(|&value| stamps::from_integer(value)).collect()
        }
    };
    blank_nulls(array, &mut stamps, None);
    Some(stamps)
}

/// The values of a numeric column, with NaN for a null.
pub fn numbers(array: &dyn Array) -> Option<Cow<'_, [f64]>> {
    fn convert<T: ArrowPrimitiveType>(
        array: &dyn Array,
        to: impl Fn(T::Native) -> f64,
    ) -> Vec<f64> {
        array.as_primitive::<T>().values().iter().map(|value| to(*value)).collect()
    }
    let mut numbers = match *array.data_type() {
        DataType::Float64 if array.null_count() == 0 => {
            return Some(Cow::Borrowed(array.as_primitive::<Float64Type>().values()));
        }
        DataType::Float64 => convert::<Float64Type>(array, f64::from),
        DataType::Float32 => convert::<Float32Type>(array, f64::from),
        DataType::Float16 => convert::<Float16Type>(array, f64::from),
        DataType::Decimal32(_, scale) => {
            convert::<Decimal32Type>(array, |it| decimal(it.into(), scale))
        }
        DataType::Decimal64(_, scale) => {
            convert::<Decimal64Type>(array, |it| decimal(it.into(), scale))
        }
        DataType::Decimal128(_, scale) => convert::<Decimal128Type>(array, |it| decimal(it, scale)),
        _ => downcast_integer_array! {
            array => array.values().iter().map(|value| *value as f64).collect(),
            _ => return None
        },
    };
    blank_nulls(array, &mut numbers, f64::NAN);
    Some(Cow::Owned(numbers))
}

/// The same float as the decimal's text would give.
fn decimal(digits: i128, scale: i8) -> f64 {
    if digits.unsigned_abs() < 1 << 53 && (0..=18).contains(&scale) {
        return digits as f64 / 10_u64.pow(scale.unsigned_abs().into()) as f64;
    }
    fast_float2::parse(format!("{digits}e{}", -i32::from(scale))).unwrap_or(f64::NAN)
}

fn blank_nulls<T: Copy>(array: &dyn Array, values: &mut [T], blank: T) {
    for (value, is_valid) in values.iter_mut().zip(array.nulls().into_iter().flatten()) {
        if !is_valid {
            *value = blank;
        }
    }
}
