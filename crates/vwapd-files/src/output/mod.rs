//! Each bar's values, as text, as Parquet or Arrow, or as a record batch.

mod arrays;
mod batches;
mod calculate;
mod columnar;
mod columns;
mod text;

use std::fs::File;
use std::io::{Seek, Write};

use vwapd_core::indicator::VwapSettings;

pub use batches::{BatchOutput, candle_batch, value_batch};
pub use text::csv_text;

use crate::bars::Sink;
use crate::{CandleReader, Error, Note, Result};
use columnar::ValueBatches;
use columns::ValueColumns;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Csv,
    /// One JSON object a line.
    Jsonl,
    Parquet,
    /// The Arrow IPC file format, which is Feather version 2.
    Arrow,
}

/// Writes a row of values for each bar, and nothing if the input has a fault.
pub fn write_values(
    reader: &CandleReader,
    settings: &VwapSettings,
    format: Format,
    output: &mut (dyn Write + Send),
) -> Result<Vec<Note>> {
    let survey = reader.survey()?;
    let symbols = survey.several_symbols.as_deref();
    let notes = write(settings, symbols, format, output, |sink| reader.read(&survey, sink))?;
    Ok(reader.with_price_note(notes, settings.price))
}

/// As [`write_values`], into an empty file that the caller discards if this fails. Since a file can
/// be begun again, the usual input, sorted and of one symbol, is read only once.
pub fn write_values_to_draft(
    reader: &CandleReader,
    settings: &VwapSettings,
    format: Format,
    draft: &mut File,
) -> Result<Vec<Note>> {
    if !reader.needs_survey() {
        if let Some(summary) =
            write(settings, None, format, draft, |sink| reader.try_stream(true, sink))?
        {
            return Ok(reader.with_price_note(summary.notes, settings.price));
        }
        draft.set_len(0).and_then(|()| draft.rewind()).map_err(Error::output)?;
    }
    write_values(reader, settings, format, draft)
}

fn write<T>(
    settings: &VwapSettings,
    symbols: Option<&[String]>,
    format: Format,
    output: &mut (dyn Write + Send),
    read: impl FnOnce(Sink) -> Result<T>,
) -> Result<T> {
    let columns = ValueColumns::new(settings, symbols.is_some());
    let symbols = symbols.unwrap_or_default();
    let (outcome, ()) = calculate::calculate(settings, read, |chunks| match format {
        Format::Csv | Format::Jsonl => {
            text::print(&columns, symbols, format == Format::Jsonl, chunks, output)
        }
        Format::Parquet => {
            columnar::write_parquet(ValueBatches::new(&columns, symbols, chunks), output)
        }
        Format::Arrow => columnar::write_ipc(ValueBatches::new(&columns, symbols, chunks), output),
    })?;
    Ok(outcome)
}
