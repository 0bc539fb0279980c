//! Tables with typed columns: Parquet, Arrow IPC, and record batches in memory.

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;

use super::arrays::{self, RowWriter};
use super::ipc::IpcFile;
use super::parquet::ParquetFile;
use super::stored::Stored;
use crate::Result;
use crate::error::{ENOUGH, Flow, MORE};
use crate::text::cells::{Cells, MOST_COLUMNS};

/// Few enough for the converted columns to stay in the processor's cache.
const ROWS_PER_SLICE: usize = 2048;

pub struct Batches {
    pub schema: SchemaRef,
    origin: BatchSource,
}

enum BatchSource {
    Memory(Vec<RecordBatch>),
    Parquet(ParquetFile),
    Ipc(IpcFile),
}

/// Some rows of a table.
pub struct Slice {
    pub first_row: u64,
    pub length: usize,
    /// `None` for a column that was not asked for.
    pub columns: Vec<Option<ArrayRef>>,
}

impl Batches {
    pub fn memory(schema: SchemaRef, batches: Vec<RecordBatch>) -> Result<Self> {
        if batches.iter().any(|batch| batch.num_columns() != schema.fields().len()) {
            refuse!(Damaged, "a record batch has other columns than its schema");
        }
        Self::new(schema, BatchSource::Memory(batches))
    }

    pub fn parquet(stored: Stored) -> Result<Self> {
        let (file, schema) = ParquetFile::open(stored)?;
        Self::new(schema, BatchSource::Parquet(file))
    }

    pub fn ipc(stored: Stored) -> Result<Self> {
        let (file, schema) = IpcFile::open(stored)?;
        Self::new(schema, BatchSource::Ipc(file))
    }

    fn new(schema: SchemaRef, origin: BatchSource) -> Result<Self> {
        if schema.fields().len() > MOST_COLUMNS {
            refuse!(TooLarge, "the table has more than {MOST_COLUMNS} columns");
        }
        Ok(Self { schema, origin })
    }

    pub const fn format(&self) -> &'static str {
        match self.origin {
            BatchSource::Memory(_) => "Arrow record batches",
            BatchSource::Parquet(_) => "Parquet",
            BatchSource::Ipc(_) => "Arrow IPC",
        }
    }

    /// The number of rows, where they are in memory.
    pub fn row_count(&self) -> Option<usize> {
        let BatchSource::Memory(batches) = &self.origin else { return None };
        Some(batches.iter().map(RecordBatch::num_rows).sum())
    }

    /// Visits the columns for which `is_wanted` holds.
    pub fn slices(
        &self,
        is_wanted: impl Fn(usize) -> bool,
        visit: &mut dyn FnMut(&Slice) -> Flow,
    ) -> Flow {
        let fields = self.schema.fields();
        let is_read =
            |&index: &usize| is_wanted(index) && arrays::is_cell(fields[index].data_type());
        let wanted: Vec<usize> = (0..fields.len()).filter(is_read).collect();
        if wanted.is_empty() {
            return MORE;
        }
        let mut first_row = u64::from(!matches!(self.origin, BatchSource::Memory(_)));
        let mut take = |batch: RecordBatch| {
            for start in (0..batch.num_rows()).step_by(ROWS_PER_SLICE) {
                let length = ROWS_PER_SLICE.min(batch.num_rows() - start);
                let mut columns = vec![None; fields.len()];
                for (&index, array) in wanted.iter().zip(batch.columns()) {
                    columns[index] = Some(array.slice(start, length));
                }
                if visit(&Slice { first_row, length, columns })?.is_break() {
                    return ENOUGH;
                }
                first_row += length as u64;
            }
            MORE
        };
        match &self.origin {
            BatchSource::Parquet(file) => file.batches(&wanted, &mut take),
            BatchSource::Ipc(file) => file.batches(&wanted, &mut take),
            BatchSource::Memory(batches) => {
                for batch in batches {
                    let batch = batch.project(&wanted).map_err(|it| error!(Damaged, "{it}"))?;
                    if take(batch)?.is_break() {
                        return ENOUGH;
                    }
                }
                MORE
            }
        }
    }

    /// Every cell as text, which is slow: for detection only.
    pub fn rows(&self, visit: &mut dyn FnMut(u64, &Cells) -> Flow) -> Flow {
        self.slices(|_| true, &mut |slice| {
            let mut writer = RowWriter::new(&slice.columns);
            for (row, number) in (0..slice.length).zip(slice.first_row..) {
                if visit(number, &writer.cells(row))?.is_break() {
                    return ENOUGH;
                }
            }
            MORE
        })
    }
}
