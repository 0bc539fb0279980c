//! This file passes records to an output in one of the four formats.

use std::io::{self, BufWriter, Write};

use arrow_ipc::writer::FileWriter;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::series::MinuteRecord;

use super::cells::RecordRun;
use super::columns::{RecordColumns, RecordField};
use super::lines::RecordLines;
use super::stored::parquet_writer;
use super::table::{record_batch, record_schema};
use crate::Format;
use crate::output::columnar::{of_arrow, of_parquet};

const BUFFER_BYTES: usize = 1 << 18;

/// Writes one table of minute records.
///
/// For each run of records of one symbol and settings, call [`Self::begin_run`], [`Self::push`] for
/// each record, and [`Self::end_run`]. A run is held in memory, so it should be about a session long.
pub struct RecordWriter<W: Write + Send> {
    columns: Vec<(String, RecordField)>,
    schema: SchemaRef,
    run: RecordRun,
    encoder: Encoder<W>,
}

enum Encoder<W: Write + Send> {
    Text(RecordLines, BufWriter<W>),
    Parquet(Box<ArrowWriter<W>>),
    Arrow(Box<FileWriter<BufWriter<W>>>),
}

impl<W: Write + Send> RecordWriter<W> {
    pub fn new(output: W, format: Format, all: &RecordColumns) -> io::Result<Self> {
        let columns = all.list();
        let schema = record_schema(&columns);
        let encoder = match format {
            Format::Csv | Format::Jsonl => {
                let lines = RecordLines::new(format == Format::Jsonl);
                let mut output = BufWriter::with_capacity(BUFFER_BYTES, output);
                output.write_all(lines.header(&columns).as_bytes())?;
                Encoder::Text(lines, output)
            }
            Format::Parquet => Encoder::Parquet(parquet_writer(output, all)?.into()),
            Format::Arrow => {
                let output = BufWriter::with_capacity(BUFFER_BYTES, output);
                Encoder::Arrow(FileWriter::try_new(output, &schema).map_err(of_arrow)?.into())
            }
        };
        Ok(Self { columns, schema, run: RecordRun::default(), encoder })
    }

    pub fn begin_run(&mut self, symbol: &str, settings: &VwapSettings) {
        self.run.begin(settings);
        self.run.set_symbol(symbol);
    }

    /// Adds a record to the run, and returns whether its session's VWAP is complete.
    #[inline]
    pub fn push(&mut self, record: &MinuteRecord) -> bool {
        self.run.push(record)
    }

    pub fn end_run(&mut self) -> io::Result<()> {
        let Self { columns, schema, run, encoder } = self;
        if run.len() == 0 {
            return Ok(());
        }
        let batch = || record_batch(schema, columns, run).map_err(of_arrow);
        match encoder {
            Encoder::Text(lines, output) => {
                lines.print(columns, run).iter().try_for_each(|it| output.write_all(it.as_bytes()))
            }
            Encoder::Parquet(file) => file.write(&batch()?).map_err(of_parquet),
            Encoder::Arrow(file) => file.write(&batch()?).map_err(of_arrow),
        }
    }

    /// Ends the table, and returns the output.
    pub fn finish(self) -> io::Result<W> {
        let mut output = match self.encoder {
            Encoder::Text(_, output) => output.into_inner()?,
            Encoder::Parquet(file) => file.into_inner().map_err(of_parquet)?,
            Encoder::Arrow(file) => file.into_inner().map_err(of_arrow)?.into_inner()?,
        };
        output.flush()?;
        Ok(output)
    }
}
