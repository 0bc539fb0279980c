//! Passes the records of an export to their destination, counts them, and shows the progress.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use jiff::civil::Date;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Symbol;
use vwapd_core::series::MinuteRecord;
use vwapd_files::{Format, RecordColumns, RecordWriter};

use super::folder::{HiveFolder, TableWriter};
use crate::cli::draft::{Draft, cannot_write};
use crate::cli::format_flag::check_standard_output;
use crate::query::records::RecordSink;

pub enum Destination {
    /// One table for all records.
    Table {
        writer: TableWriter,
        /// The file that `writer` fills, unless it writes to standard output or to a device.
        draft: Option<Draft>,
        /// The output's name in messages.
        name: String,
    },
    Folder(HiveFolder),
}

impl Destination {
    /// Starts a table in the file `path`, or on standard output.
    pub fn table(path: Option<&Path>, format: Format, columns: &RecordColumns) -> Result<Self> {
        let mut draft = None;
        let output: Box<dyn Write + Send> = match path {
            None => check_standard_output(format).map(|()| Box::new(io::stdout()))?,
            Some(path) if path.metadata().is_ok_and(|metadata| !metadata.is_file()) => {
                Box::new(File::create(path).with_context(|| cannot_write(path))?)
            }
            Some(path) => Box::new(draft.insert(Draft::new(path)?).file.try_clone()?),
        };
        let name = path.map_or("standard output".into(), |path| path.display().to_string());
        Ok(Self::Table { writer: RecordWriter::new(output, format, columns)?, draft, name })
    }

    const fn writer(&mut self) -> &mut TableWriter {
        match self {
            Self::Table { writer, .. } => writer,
            Self::Folder(folder) => folder.writer(),
        }
    }

    fn name(&self) -> String {
        match self {
            Self::Table { name, .. } => name.clone(),
            Self::Folder(folder) => folder.name(),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct RecordCounts {
    pub records: u64,
    /// The records whose `complete` is false.
    pub incomplete: u64,
    pub without_known_at: u64,
}

pub struct ExportSink {
    destination: Destination,
    /// The progress, in dates.
    progress: ProgressBar,
    counts: RecordCounts,
    /// The number of records before those of the current date.
    earlier_records: u64,
}

impl ExportSink {
    pub fn new(destination: Destination, progress: ProgressBar) -> Self {
        Self { destination, progress, counts: RecordCounts::default(), earlier_records: 0 }
    }

    /// Ends the output. Returns the counts, and a text that says what was written.
    pub fn finish(self) -> Result<(RecordCounts, String)> {
        self.progress.finish_and_clear();
        let outcome = match self.destination {
            Destination::Table { writer, draft, name } => {
                writer.finish().with_context(|| format!("cannot write {name}"))?;
                draft.map(Draft::keep).transpose()?;
                format!("exported to {name}")
            }
            Destination::Folder(folder) => folder.finish()?,
        };
        Ok((self.counts, outcome))
    }
}

impl RecordSink for ExportSink {
    fn begin_symbol(&mut self, symbol: &Symbol, settings: &Arc<VwapSettings>) {
        self.destination.writer().begin_run(symbol, settings);
    }

    fn push(&mut self, record: MinuteRecord) {
        let is_complete = self.destination.writer().push(&record);
        self.counts.records += 1;
        self.counts.incomplete += u64::from(!is_complete);
        self.counts.without_known_at += u64::from(record.known_at.is_none());
    }

    fn end_symbol(&mut self) -> Result<()> {
        let written = self.destination.writer().end_run();
        written.with_context(|| format!("cannot write {}", self.destination.name()))
    }

    fn end_date(&mut self, date: Date) -> Result<()> {
        let has_records = self.counts.records > self.earlier_records;
        self.earlier_records = self.counts.records;
        self.progress.inc(1);
        match &mut self.destination {
            Destination::Folder(folder) if has_records => folder.end_session(date),
            _ => Ok(()),
        }
    }
}
