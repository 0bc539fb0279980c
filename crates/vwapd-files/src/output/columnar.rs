//! Values as a Parquet or an Arrow file, written as they come.

use std::io::{self, BufWriter, Write};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::arrays::{ValueArrays, symbol_names};
use super::calculate::Chunks;
use super::columns::ValueColumns;

/// Of a record batch and of a row group, which is held until it is full.
const ROWS_PER_BATCH: usize = 1 << 16;

/// The values in batches of one schema.
pub struct ValueBatches<'a> {
    columns: &'a ValueColumns,
    symbols: Option<ArrayRef>,
    chunks: Chunks,
}

impl<'a> ValueBatches<'a> {
    pub fn new(columns: &'a ValueColumns, symbols: &[String], chunks: Chunks) -> Self {
        Self { columns, symbols: (!symbols.is_empty()).then(|| symbol_names(symbols)), chunks }
    }

    fn schema(&self) -> io::Result<SchemaRef> {
        let empty = ValueArrays::new(self.columns, 0).finish(self.symbols.as_ref());
        Ok(empty.map_err(of_arrow)?.schema())
    }
}

impl Iterator for ValueBatches<'_> {
    type Item = io::Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut arrays = ValueArrays::new(self.columns, ROWS_PER_BATCH);
        while arrays.rows() < ROWS_PER_BATCH
            && let Ok(chunk) = self.chunks.recv()
        {
            arrays.push(&chunk);
        }
        (arrays.rows() > 0).then(|| arrays.finish(self.symbols.as_ref()).map_err(of_arrow))
    }
}

pub fn write_parquet(batches: ValueBatches, output: &mut (dyn Write + Send)) -> io::Result<()> {
    // Prices seldom repeat, so a dictionary of them would only cost time.
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        .set_column_dictionary_enabled("position".into(), true)
        .set_column_dictionary_enabled("symbol".into(), true)
        .build();
    let mut writer =
        ArrowWriter::try_new(output, batches.schema()?, Some(properties)).map_err(of_parquet)?;
    for batch in batches {
        writer.write(&batch?).and_then(|()| writer.flush()).map_err(of_parquet)?;
    }
    writer.into_inner().map_err(of_parquet)?.flush()
}

pub fn write_ipc(batches: ValueBatches, output: &mut (dyn Write + Send)) -> io::Result<()> {
    let schema = batches.schema()?;
    let mut writer = FileWriter::try_new(BufWriter::new(output), &schema).map_err(of_arrow)?;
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
