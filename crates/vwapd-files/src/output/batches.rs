//! Values or clean candles as one record batch in memory.

use std::io;

use arrow_array::RecordBatch;
use vwapd_core::indicator::VwapSettings;

use super::arrays::{ValueArrays, number_array, symbol_array, symbol_names, time_array};
use super::calculate::calculate;
use super::columns::ValueColumns;
use crate::bars::Sink;
use crate::reader::Summary;
use crate::{CandleReader, Error, Note, Result};

/// Times are timestamps in UTC, and positions and symbols are dictionaries. No value is a null.
#[derive(Clone, Debug)]
pub struct BatchOutput {
    pub batch: RecordBatch,
    /// The input's row behind each of the batch's, unless these are 0, 1, 2 and so on.
    pub rows: Option<Vec<u64>>,
    pub notes: Vec<Note>,
}

/// Row numbers, which take no memory while each is its own index.
#[derive(Default)]
struct RowNumbers {
    count: u64,
    listed: Option<Vec<u64>>,
}

impl RowNumbers {
    #[inline]
    fn push(&mut self, row: u64) {
        if self.listed.is_some() || row != self.count {
            self.listed.get_or_insert_with(|| (0..self.count).collect()).push(row);
        }
        self.count += 1;
    }
}

type Read<'a> = &'a dyn Fn(Sink) -> Result<Option<Summary>>;

/// Lets `gather` try the input as it comes, and again sorted if it is out of order.
fn in_order<T>(
    reader: &CandleReader,
    gather: impl Fn(Read) -> Result<(Option<Summary>, T)>,
) -> Result<(Summary, T)> {
    if (!reader.needs_survey() || reader.survey()?.is_sorted)
        && let (Some(summary), gathered) = gather(&|sink| reader.try_stream(false, sink))?
    {
        return Ok((summary, gathered));
    }
    let (summary, gathered) = gather(&|sink| reader.read_sorted(sink).map(Some))?;
    Ok((summary.unwrap_or_default(), gathered))
}

fn cannot_build(error: arrow_schema::ArrowError) -> Error {
    Error::output(io::Error::other(error))
}

/// The columns of [`crate::write_values`].
pub fn value_batch(reader: &CandleReader, settings: &VwapSettings) -> Result<BatchOutput> {
    let columns = ValueColumns::new(settings, false);
    let capacity = reader.row_count().filter(|_| !reader.holds_trades()).unwrap_or(0);
    let (summary, (arrays, rows)) = in_order(reader, |read| {
        calculate(settings, read, |chunks| {
            let (mut arrays, mut rows) =
                (ValueArrays::new(&columns, capacity), RowNumbers::default());
            for chunk in chunks {
                arrays.push(&chunk);
                chunk.heads.iter().for_each(|head| rows.push(head.row));
            }
            Ok((arrays, rows))
        })
    })?;
    let symbols = summary.several_symbols.as_deref().map(symbol_names);
    Ok(BatchOutput {
        batch: arrays.finish(symbols.as_ref()).map_err(cannot_build)?,
        rows: rows.listed,
        notes: reader.with_price_note(summary.notes, settings.price),
    })
}

/// `time`, `open`, `high`, `low`, `close` and `volume`, then `quote_volume` if the input has it and
/// `symbol` if it has several.
pub fn candle_batch(reader: &CandleReader) -> Result<BatchOutput> {
    const NAMES: [&str; 6] = ["open", "high", "low", "close", "volume", "quote_volume"];
    let (summary, (times, numbers, symbols, rows)) = in_order(reader, |read| {
        let (mut times, mut numbers, mut symbols) = (vec![], NAMES.map(|_| vec![]), vec![]);
        let mut rows = RowNumbers::default();
        let summary = read(&mut |bar| {
            let candle = &bar.candle;
            let volumes = [candle.volume, candle.quote_volume.unwrap_or(f64::NAN)];
            let values = candle.prices().into_iter().chain(volumes);
            numbers.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
            times.push(candle.time.millis());
            symbols.push(bar.symbol as i32);
            rows.push(bar.row);
            Ok(())
        })?;
        Ok((summary, (times, numbers, symbols, rows)))
    })?;
    let mut arrays = vec![("time", time_array(times), true)];
    let numbers = NAMES.into_iter().zip(numbers).take(5 + usize::from(reader.has_traded_price()));
    arrays.extend(numbers.map(|(name, numbers)| (name, number_array(numbers), true)));
    if let Some(names) = &summary.several_symbols {
        arrays.push((
            "symbol",
            symbol_array(symbols, &symbol_names(names)).map_err(cannot_build)?,
            true,
        ));
    }
    let batch = RecordBatch::try_from_iter_with_nullable(arrays).map_err(cannot_build)?;
    Ok(BatchOutput { batch, rows: rows.listed, notes: summary.notes })
}
