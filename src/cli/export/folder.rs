//! Keeps a folder with one Parquet file for each session, in Hive's layout:
//! `FOLDER/session_date=2025-01-02/data.parquet`.
//!
//! The same records always give the same bytes. A session has therefore changed exactly if its new
//! file differs from the stored file, and only then is the stored file replaced.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use jiff::civil::Date;
use vwapd_files::{Format, RecordColumns, RecordWriter, StoredRecords, widen};

use crate::cli::draft::{Draft, cannot_write};

const PARTITION_PREFIX: &str = "session_date=";
const FILE_NAME: &str = "data.parquet";

pub type TableWriter = RecordWriter<Box<dyn Write + Send>>;

pub struct HiveFolder {
    path: PathBuf,
    /// The columns of this export and of all stored files. Readers need them in every file.
    columns: RecordColumns,
    /// The dates that the export was asked for.
    dates: RangeInclusive<Date>,
    /// The columns of each stored file that this export has not made again so far.
    stored: BTreeMap<Date, RecordColumns>,
    /// The file of the next session that has records, and its writer.
    next: (Draft, TableWriter),
    written: usize,
    unchanged: usize,
}

impl HiveFolder {
    /// Opens the folder, and creates it if it does not exist.
    pub fn open(
        path: &Path,
        mut columns: RecordColumns,
        dates: RangeInclusive<Date>,
    ) -> Result<Self> {
        fs::create_dir_all(path).with_context(|| cannot_write(path))?;
        let mut stored = BTreeMap::new();
        for entry in
            fs::read_dir(path).with_context(|| format!("cannot read {}", path.display()))?
        {
            let name = entry?.file_name();
            let date =
                name.to_str().and_then(|name| name.strip_prefix(PARTITION_PREFIX)?.parse().ok());
            if let Some((date, records)) =
                date.and_then(|date| Some((date, open_session(path, date)?)))
            {
                columns.add_columns(&records.columns);
                stored.insert(date, records.columns);
            }
        }
        let next = start_file(path, &columns)?;
        Ok(Self { path: path.to_owned(), columns, dates, stored, next, written: 0, unchanged: 0 })
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    pub const fn writer(&mut self) -> &mut TableWriter {
        &mut self.next.1
    }

    /// Makes the records since the last call the file of `date`.
    pub fn end_session(&mut self, date: Date) -> Result<()> {
        let (mut draft, writer) =
            std::mem::replace(&mut self.next, start_file(&self.path, &self.columns)?);
        let path = session_file(&self.path, date);
        writer.finish().with_context(|| cannot_write(&path))?;
        self.stored.remove(&date);
        draft.retarget(&path)?;
        if draft.equals_target().with_context(|| format!("cannot read {}", path.display()))? {
            self.unchanged += 1;
            return Ok(());
        }
        self.written += 1;
        draft.keep()
    }

    /// Gives the files of the other sessions the columns that they lack. Returns a text that says
    /// what the export has done.
    pub fn finish(self) -> Result<String> {
        let narrow = self.stored.iter().filter(|(_, columns)| **columns != self.columns);
        let mut widened = 0;
        for (date, records) in
            narrow.filter_map(|(date, _)| Some((*date, open_session(&self.path, *date)?)))
        {
            let path = session_file(&self.path, date);
            let draft = Draft::new(&path)?;
            widen(records, &self.columns, &draft.file).with_context(|| cannot_write(&path))?;
            draft.keep()?;
            widened += 1;
        }
        if widened > 0 {
            eprintln!(
                "note: files of other sessions that got the new columns, without values: {widened}"
            );
        }
        let mut kept = self.stored.keys().filter(|date| self.dates.contains(date));
        if let Some(first) = kept.next() {
            eprintln!(
                "note: files kept although the database has no record of their session: {}, from {first} on",
                1 + kept.count()
            );
        }
        Ok(format!(
            "exported to {}; sessions written: {}, unchanged: {}",
            self.name(),
            self.written,
            self.unchanged
        ))
    }
}

fn session_file(folder: &Path, date: Date) -> PathBuf {
    folder.join(format!("{PARTITION_PREFIX}{date}")).join(FILE_NAME)
}

fn open_session(folder: &Path, date: Date) -> Option<StoredRecords> {
    StoredRecords::open(File::open(session_file(folder, date)).ok()?)
}

/// Starts a file in `folder`, for a session whose date is not known yet.
fn start_file(folder: &Path, columns: &RecordColumns) -> Result<(Draft, TableWriter)> {
    let draft = Draft::new(&folder.join(FILE_NAME))?;
    let writer = TableWriter::new(Box::new(draft.file.try_clone()?), Format::Parquet, columns)?;
    Ok((draft, writer))
}
