//! This file prints chosen records as JSON, and tells cheaply whether a record's JSON has changed.

use std::hash::{Hash, Hasher};
use std::num::NonZeroU32;

use jiff::civil::Date;
use rustc_hash::FxHasher;
use vwapd_core::Time;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::series::MinuteRecord;

use super::cells::{ColumnSink, RecordRun};
use super::columns::{RecordColumns, RecordField};
use super::lines::RecordLines;

/// Records of any symbols that were made with the same settings. Their lines are those that
/// `RecordWriter` gives for JSON Lines.
pub struct JsonBatch {
    columns: Vec<(String, RecordField)>,
    run: RecordRun,
    lines: RecordLines,
}

impl JsonBatch {
    pub fn new(settings: &VwapSettings) -> Self {
        let mut columns = RecordColumns::new(true);
        columns.add_settings(settings);
        let mut run = RecordRun::default();
        run.begin(settings);
        Self { columns: columns.list(), run, lines: RecordLines::new(true) }
    }

    /// Names the symbol of the records that follow.
    pub fn set_symbol(&mut self, symbol: &str) {
        self.run.set_symbol(symbol);
    }

    pub fn push(&mut self, record: &MinuteRecord) {
        self.run.push(record);
    }

    /// Returns each record's *fingerprint*, which is a hash of the keys and values of its line.
    /// Two different lines have the same fingerprint with a chance of one in four billion.
    pub fn fingerprints(&self) -> Vec<NonZeroU32> {
        let mut keys = FxHasher::default();
        self.columns.iter().for_each(|(name, _)| name.hash(&mut keys));
        let mut hashers = RecordHashers(vec![keys; self.run.len()]);
        self.columns.iter().for_each(|(_, field)| self.run.read(field, &mut hashers));
        let fold = |hasher: &FxHasher| {
            let hash = hasher.finish();
            NonZeroU32::new((hash >> 32) as u32 ^ hash as u32).unwrap_or(NonZeroU32::MIN)
        };
        hashers.0.iter().map(fold).collect()
    }

    /// Empties the batch, and returns the lines of the records with these indices. The indices must
    /// be in rising order. Each line ends with a line feed.
    pub fn take_lines(&mut self, indices: impl Iterator<Item = usize>) -> &[String] {
        self.run.keep(indices);
        let lines = self.lines.print(&self.columns, &self.run);
        self.run.clear();
        lines
    }
}

/// One hasher for each record.
struct RecordHashers(Vec<FxHasher>);

impl RecordHashers {
    fn add(&mut self, cells: impl Iterator<Item = impl Hash>) {
        self.0.iter_mut().zip(cells).for_each(|(hasher, cell)| cell.hash(hasher));
    }
}

impl ColumnSink for RecordHashers {
    fn times(&mut self, times: impl Iterator<Item = Option<Time>>) {
        self.add(times.map(|time| time.map(Time::millis)));
    }

    fn dates(&mut self, dates: impl Iterator<Item = Date>) {
        self.add(dates);
    }

    fn texts<'a>(&mut self, texts: impl Iterator<Item = Option<&'a str>>) {
        self.add(texts);
    }

    /// The hasher carries a change only towards the high bits. Round numbers differ in nothing but
    /// their high bits, so those are copied down first.
    fn numbers(&mut self, numbers: impl Iterator<Item = Option<f64>>) {
        self.add(numbers.map(|number| number.map(f64::to_bits).map(|bits| bits ^ (bits >> 32))));
    }

    fn flags(&mut self, flags: impl Iterator<Item = bool>) {
        self.add(flags);
    }

    fn counts(&mut self, counts: impl Iterator<Item = u32>) {
        self.add(counts);
    }
}
