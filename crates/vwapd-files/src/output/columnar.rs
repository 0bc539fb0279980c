//! Values as a Parquet or an Arrow file, written as they come.

use std::io::{self, BufWriter, Write};

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, DataType, Schema};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};

use super::arrays::{ValueArrays, symbol_names};
use super::batcher::{RecordBatcher, in_batches};
use super::columns::ValueColumns;
use crate::{Error, Result};

/// Of a record batch and of a row group, which is held until it is full.
const ROWS_PER_BATCH: usize = 1 << 16;

pub fn write_parquet<T>(
    columns: &ValueColumns,
    symbols: &[String],
    produce: impl FnOnce(&mut RecordBatcher) -> Result<T>,
    output: &mut (dyn Write + Send),
) -> Result<T> {
    let batch = batch_maker(symbols);
    let failed = |error| Error::output(of_parquet(error));
    let schema = batch(ValueArrays::new(columns, 0)).map_err(Error::output)?.schema();
    let properties = parquet_properties(&schema).build();
    let writer = ArrowWriter::try_new(output, schema, Some(properties));
    let (mut file, encoders) =
        writer.and_then(ArrowWriter::into_serialized_writer).map_err(failed)?;
    let mut write = |chunks: Vec<ArrowColumnChunk>| {
        let mut group = file.next_row_group()?;
        chunks.into_iter().try_for_each(|chunk| chunk.append_to_row_group(&mut group))?;
        group.close().map(drop)
    };
    let encode = |arrays| encode_row_group(&encoders, &batch(arrays)?).map_err(of_parquet);
    let outcome =
        in_batches(columns, ROWS_PER_BATCH, produce, encode, |it| write(it).map_err(of_parquet))?;
    file.into_inner().map_err(failed)?.flush().map_err(Error::output)?;
    Ok(outcome)
}

pub fn write_ipc<T>(
    columns: &ValueColumns,
    symbols: &[String],
    produce: impl FnOnce(&mut RecordBatcher) -> Result<T>,
    output: &mut (dyn Write + Send),
) -> Result<T> {
    let batch = batch_maker(symbols);
    let failed = |error| Error::output(of_arrow(error));
    let schema = batch(ValueArrays::new(columns, 0)).map_err(Error::output)?.schema();
    let mut file = FileWriter::try_new(BufWriter::new(output), &schema).map_err(failed)?;
    let write = |batch: RecordBatch| file.write(&batch).map_err(of_arrow);
    let outcome = in_batches(columns, ROWS_PER_BATCH, produce, batch, write)?;
    file.into_inner().map_err(failed)?.flush().map_err(Error::output)?;
    Ok(outcome)
}

fn batch_maker(symbols: &[String]) -> impl Fn(ValueArrays) -> io::Result<RecordBatch> + Sync {
    let names = (!symbols.is_empty()).then(|| symbol_names(symbols));
    move |arrays| arrays.finish(names.as_ref()).map_err(of_arrow)
}

pub fn parquet_properties(schema: &Schema) -> WriterPropertiesBuilder {
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        // Readers pick rows by these two.
        .set_statistics_enabled(EnabledStatistics::None)
        .set_column_statistics_enabled("time".into(), EnabledStatistics::Page)
        .set_column_statistics_enabled("symbol".into(), EnabledStatistics::Page)
        .set_write_batch_size(8192);
    for field in schema.fields() {
        let name = || field.name().as_str().into();
        properties = match field.data_type() {
            DataType::Dictionary(..) | DataType::Utf8 => {
                properties.set_column_dictionary_enabled(name(), true)
            }
            // Averages use all of their digits, so Snappy saves nothing.
            DataType::Float64 => {
                properties.set_column_compression(name(), Compression::UNCOMPRESSED)
            }
            _ => properties,
        };
    }
    properties
}

fn encode_row_group(
    encoders: &ArrowRowGroupWriterFactory,
    batch: &RecordBatch,
) -> Result<Vec<ArrowColumnChunk>, ParquetError> {
    // The group's number matters only to encryption.
    let columns = encoders.create_column_writers(0)?.into_iter();
    let columns = columns.zip(batch.schema_ref().fields()).zip(batch.columns());
    columns
        .map(|((mut encoder, field), array)| {
            compute_leaves(field, array)?.iter().try_for_each(|leaf| encoder.write(leaf))?;
            encoder.close()
        })
        .collect()
}

/// Keeps the kind of an I/O error, by which a closed pipe is told.
pub fn of_arrow(error: ArrowError) -> io::Error {
    match error {
        ArrowError::IoError(_, error) => error,
        error => io::Error::other(error),
    }
}

pub fn of_parquet(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(error) => error.downcast().map_or_else(io::Error::other, |it| *it),
        error => io::Error::other(error),
    }
}
