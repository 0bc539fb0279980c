//! This file prints records as lines of CSV or of JSON.

use jiff::civil::Date;
use vwapd_core::Time;

use super::cells::{ColumnSink, RecordRun};
use super::columns::RecordField;
use crate::output::text::quote;

/// Prints the records of one run at a time. It fills all of the run's lines column by column.
pub(super) struct RecordLines {
    is_json: bool,
    /// The line of each record so far. The list may be longer than the run.
    lines: Vec<String>,
    /// What stands before each cell of the current column.
    lead: String,
    /// The decimals with which the current column's times are printed.
    decimals: usize,
}

impl RecordLines {
    pub const fn new(is_json: bool) -> Self {
        Self { is_json, lines: vec![], lead: String::new(), decimals: 0 }
    }

    /// Returns the text that precedes all records.
    pub fn header(&self, columns: &[(String, RecordField)]) -> String {
        let names = Vec::from_iter(columns.iter().map(|(name, _)| name.as_str()));
        if self.is_json { String::new() } else { names.join(",") + "\n" }
    }

    /// Returns the lines of the run's records. A line of JSON has only the indicators of the run's
    /// own settings, so it does not depend on what else is exported.
    pub fn print(&mut self, columns: &[(String, RecordField)], run: &RecordRun) -> &[String] {
        self.lines.resize(self.lines.len().max(run.len()), String::new());
        self.lines[..run.len()].iter_mut().for_each(String::clear);
        for (index, (name, field)) in columns.iter().enumerate() {
            if self.is_json && !run.has(field) {
                continue;
            }
            self.lead = match (self.is_json, index) {
                (false, 0) => String::new(),
                (false, _) => ",".into(),
                (true, 0) => format!("{{{}:", quote(name, true)),
                (true, _) => format!(",{}:", quote(name, true)),
            };
            // Readers guess one format for a whole column, so all its times get the same decimals.
            self.decimals = if *field == RecordField::KnownAt { 3 } else { 0 };
            run.read(field, self);
        }
        let end = if self.is_json { "}\n" } else { "\n" };
        let lines = &mut self.lines[..run.len()];
        lines.iter_mut().for_each(|line| line.push_str(end));
        lines
    }

    /// Adds a cell to each line. `print` appends a value that is not null.
    fn cells<T>(
        &mut self,
        values: impl Iterator<Item = Option<T>>,
        mut print: impl FnMut(T, &mut String),
    ) {
        let null = if self.is_json { "null" } else { "" };
        for (line, value) in self.lines.iter_mut().zip(values) {
            line.push_str(&self.lead);
            match value {
                Some(value) => print(value, line),
                None => line.push_str(null),
            }
        }
    }

    /// Adds a cell of text to each line. `text` is called only for a value that differs from the
    /// value before it.
    fn quoted<T: Copy + PartialEq>(
        &mut self,
        values: impl Iterator<Item = Option<T>>,
        text: impl Fn(T) -> String,
    ) {
        let is_json = self.is_json;
        let mut last = None;
        let mut cell = String::new();
        self.cells(values, |value, line| {
            if last.replace(value) != Some(value) {
                cell = quote(&text(value), is_json);
            }
            line.push_str(&cell);
        });
    }
}

impl ColumnSink for RecordLines {
    fn times(&mut self, times: impl Iterator<Item = Option<Time>>) {
        let decimals = self.decimals;
        self.quoted(times, |time| format!("{:.decimals$}", time.to_jiff()));
    }

    fn dates(&mut self, dates: impl Iterator<Item = Date>) {
        self.quoted(dates.map(Some), |date| date.to_string());
    }

    fn texts<'a>(&mut self, texts: impl Iterator<Item = Option<&'a str>>) {
        self.quoted(texts, str::to_owned);
    }

    /// Each number has the shortest form that reads back to the same bits.
    fn numbers(&mut self, numbers: impl Iterator<Item = Option<f64>>) {
        let mut digits = zmij::Buffer::new();
        self.cells(numbers, |number, line| line.push_str(digits.format(number)));
    }

    fn flags(&mut self, flags: impl Iterator<Item = bool>) {
        self.cells(flags.map(Some), |flag, line| {
            line.push_str(if flag { "true" } else { "false" })
        });
    }

    fn counts(&mut self, counts: impl Iterator<Item = u32>) {
        let mut digits = itoa::Buffer::new();
        self.cells(counts.map(Some), |count, line| line.push_str(digits.format(count)));
    }
}
