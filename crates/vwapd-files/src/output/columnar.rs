//! Values as a Parquet or an Arrow file, written as they come.

use std::io::{self, BufWriter, Write};

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::ArrowError;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::arrays::{ValueArrays, symbol_names};
use super::calculate::Chunks;
use super::columns::ValueColumns;

/// Of a record batch and of a row group, which is held until it is full.
const ROWS_PER_BATCH: usize = 1 << 16;

/// An empty batch, for its schema, and then the values.
fn batches<'a>(
    columns: &'a ValueColumns,
    symbols: &[String],
    chunks: Chunks,
) -> io::Result<(RecordBatch, impl Iterator<Item = io::Result<RecordBatch>> + 'a)> {
    let names = (!symbols.is_empty()).then(|| symbol_names(symbols));
    let empty = ValueArrays::new(columns, 0).finish(names.as_ref()).map_err(of_arrow)?;
    let next = move || {
        let mut arrays = ValueArrays::new(columns, ROWS_PER_BATCH);
        while arrays.rows() < ROWS_PER_BATCH
            && let Ok(chunk) = chunks.recv()
        {
            arrays.push(&chunk);
        }
        (arrays.rows() > 0).then(|| arrays.finish(names.as_ref()).map_err(of_arrow))
    };
    Ok((empty, std::iter::from_fn(next)))
}

pub fn write_parquet(
    columns: &ValueColumns,
    symbols: &[String],
    chunks: Chunks,
    output: &mut (dyn Write + Send),
) -> io::Result<()> {
    let (empty, batches) = batches(columns, symbols, chunks)?;
    // Prices seldom repeat, so a dictionary of them would only cost time.
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        .set_column_dictionary_enabled("position".into(), true)
        .set_column_dictionary_enabled("symbol".into(), true)
        .build();
    let mut writer =
        ArrowWriter::try_new(output, empty.schema(), Some(properties)).map_err(of_parquet)?;
    for batch in batches {
        writer.write(&batch?).and_then(|()| writer.flush()).map_err(of_parquet)?;
    }
    writer.into_inner().map_err(of_parquet)?.flush()
}

pub fn write_ipc(
    columns: &ValueColumns,
    symbols: &[String],
    chunks: Chunks,
    output: &mut (dyn Write + Send),
) -> io::Result<()> {
    let (empty, batches) = batches(columns, symbols, chunks)?;
    let mut writer =
        FileWriter::try_new(BufWriter::new(output), &empty.schema()).map_err(of_arrow)?;
    for batch in batches {
        writer.write(&batch?).map_err(of_arrow)?;
    }
    writer.into_inner().map_err(of_arrow)?.flush()
}

/// Keeps the kind of an I/O error, by which a closed pipe is told.
fn of_arrow(error: ArrowError) -> io::Error {
    match error {
        ArrowError::IoError(_, error) => error,
        error => io::Error::other(error),
    }
}

fn of_parquet(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(error) => error.downcast().map_or_else(io::Error::other, |it| *it),
        error => io::Error::other(error),
    }
}
