//! This file starts a Parquet file of records, and reads such a file again. The file's metadata
//! names its columns, so that a later export can add columns to it.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, RecordBatch, new_null_array};
use arrow_schema::{DataType, FieldRef};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::KeyValue;

use super::columns::RecordColumns;
use super::table::record_schema;
use crate::output::columnar::{of_arrow, of_parquet, parquet_properties};
use crate::source::decode;

/// The key of the metadata that holds a file's [`RecordColumns`] as JSON.
const COLUMNS_KEY: &str = "vwapd.columns";
/// A row group is held in memory until it is full.
const ROWS_PER_GROUP: usize = 1 << 17;

pub(super) fn parquet_writer<W: Write + Send>(
    output: W,
    columns: &RecordColumns,
) -> io::Result<ArrowWriter<W>> {
    let schema = record_schema(&columns.list());
    let described = KeyValue::new(COLUMNS_KEY.into(), serde_json::to_string(columns)?);
    let properties = parquet_properties(&schema)
        .set_max_row_group_row_count(Some(ROWS_PER_GROUP))
        .set_key_value_metadata(Some(vec![described]));
    ArrowWriter::try_new(output, schema, Some(properties.build())).map_err(of_parquet)
}

/// A Parquet file that an export has written.
pub struct StoredRecords {
    pub columns: RecordColumns,
    reader: ParquetRecordBatchReaderBuilder<File>,
}

impl StoredRecords {
    /// Returns `None` if the file is damaged, or was written by another program.
    pub fn open(file: File) -> Option<Self> {
        let reader = decode("Parquet", || ParquetRecordBatchReaderBuilder::try_new(file)).ok()?;
        let mut metadata = reader.metadata().file_metadata().key_value_metadata()?.iter();
        let described = metadata.find(|entry| entry.key == COLUMNS_KEY)?.value.as_ref()?;
        Some(Self { columns: serde_json::from_str(described).ok()?, reader })
    }
}

/// Copies the records of `stored` to `output`, as a file with `columns`. In the columns that `stored`
/// lacks, no record has a value or is complete.
pub fn widen(
    stored: StoredRecords,
    columns: &RecordColumns,
    output: impl Write + Send,
) -> io::Result<()> {
    let schema = record_schema(&columns.list());
    let mut writer = parquet_writer(output, columns)?;
    let mut batches = stored.reader.build().map_err(of_parquet)?;
    while let Some(batch) =
        decode("Parquet", || batches.next().transpose()).map_err(io::Error::other)?
    {
        let array = |field: &FieldRef| -> ArrayRef {
            match (batch.column_by_name(field.name()), field.data_type()) {
                (Some(array), _) => array.clone(),
                (None, DataType::Boolean) => {
                    Arc::new(BooleanArray::from(vec![false; batch.num_rows()]))
                }
                (None, data_type) => new_null_array(data_type, batch.num_rows()),
            }
        };
        let wide =
            RecordBatch::try_new(schema.clone(), schema.fields().iter().map(array).collect());
        writer.write(&wide.map_err(of_arrow)?).map_err(of_parquet)?;
    }
    writer.into_inner().map_err(of_parquet)?.flush()
}
