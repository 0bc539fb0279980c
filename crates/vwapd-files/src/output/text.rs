//! Values as CSV or JSON Lines.

use std::io::{self, Write};
use std::ops::Range;

use vwapd_core::{Position, Time};

use super::arrays::ValueArrays;
use super::batcher::{RecordBatcher, in_batches};
use super::calculate::BARS_PER_CHUNK;
use super::columns::{Field, ValueColumns};
use crate::text::stamps::DAY_MILLIS;
use crate::{Error, Result};

/// No number, time or word is longer.
const LONGEST_CELL: usize = 40;
/// Numbers are formatted for this many rows before any is copied, which spares the processor a wait for each.
const ROWS_AT_ONCE: usize = 32;

pub fn print<T>(
    columns: &ValueColumns,
    symbols: &[String],
    is_json: bool,
    produce: impl FnOnce(&mut RecordBatcher) -> Result<T>,
    output: &mut (dyn Write + Send),
) -> Result<T> {
    let names = Vec::from_iter(columns.list.iter().map(|(name, _)| name.as_str()));
    let lead = |(index, name)| match (is_json, index) {
        (false, 0) => String::new(),
        (false, _) => ",".into(),
        (true, 0) => format!("{{\"{name}\":"),
        (true, _) => format!(",\"{name}\":"),
    };
    let table = TextOutput {
        columns,
        leads: names.iter().enumerate().map(lead).collect(),
        symbols: symbols.iter().map(|name| quote(name, is_json)).collect(),
        is_json,
    };
    // The header waits for the first values, so that a fault found before them leaves no output.
    let mut header = (!is_json).then(|| names.join(",") + "\n");
    let write = |lines: Vec<u8>| -> io::Result<()> {
        header.take().map_or(Ok(()), |header| output.write_all(header.as_bytes()))?;
        output.write_all(&lines)
    };
    let outcome =
        in_batches(columns, BARS_PER_CHUNK, produce, |arrays| Ok(table.lines(&arrays)), write)?;
    output.flush().map_err(Error::output)?;
    Ok(outcome)
}

struct TextOutput<'a> {
    columns: &'a ValueColumns,
    /// What stands before each column's cell.
    leads: Vec<String>,
    symbols: Vec<String>,
    is_json: bool,
}

impl TextOutput<'_> {
    fn lines(&self, arrays: &ValueArrays) -> Vec<u8> {
        let Self { columns, leads, symbols, is_json } = self;
        let cell_bytes: usize = leads.iter().map(|lead| lead.len() + LONGEST_CELL).sum();
        let mut text = Vec::with_capacity(cell_bytes * arrays.rows() / 2);
        let mut buffers =
            Vec::from_iter((0..ROWS_AT_ONCE * leads.len()).map(|_| zmij::Buffer::new()));
        let mut block = vec![];
        let mut date = LastDate::default();
        for first in (0..arrays.rows()).step_by(ROWS_AT_ONCE) {
            let rows = first..arrays.rows().min(first + ROWS_AT_ONCE);
            let symbol = |row| symbols.get(arrays.symbol(row)).map_or("", String::as_str);
            let room: usize = rows.clone().map(|row| cell_bytes + symbol(row).len()).sum();
            block.resize(room.max(block.len()), 0);
            let mut printer = Printer { room: &mut block, is_json: *is_json };
            let numbers = self.numbers(arrays, rows.clone(), &mut buffers);
            for row in rows {
                for (column, ((_, field), lead)) in columns.list.iter().zip(leads).enumerate() {
                    printer.raw(lead.as_bytes());
                    match *field {
                        Field::Time => printer.time(arrays.time(row), &mut date),
                        Field::Vwap(_) | Field::Band(..) => {
                            printer.raw(numbers[column * ROWS_AT_ONCE + row - first].as_bytes())
                        }
                        Field::Position => printer.word(arrays.position(row).map(Position::name)),
                        Field::BarsInDay => printer
                            .raw(itoa::Buffer::new().format(arrays.bars_in_day(row)).as_bytes()),
                        Field::Estimated => {
                            printer.raw(if arrays.is_estimated(row) { b"true" } else { b"false" })
                        }
                        Field::Symbol => printer.raw(symbol(row).as_bytes()),
                    }
                }
                printer.if_json(b"}");
                printer.raw(b"\n");
            }
            let unused = printer.room.len();
            text.extend_from_slice(&block[..block.len() - unused]);
        }
        text
    }

    /// By column and then row, each in the shortest form that reads back to the same bits.
    fn numbers<'a>(
        &self,
        arrays: &ValueArrays,
        rows: Range<usize>,
        buffers: &'a mut [zmij::Buffer],
    ) -> Vec<&'a str> {
        let mut cells = vec![if self.is_json { "null" } else { "" }; buffers.len()];
        let columns = cells.chunks_mut(ROWS_AT_ONCE).zip(buffers.chunks_mut(ROWS_AT_ONCE));
        for (column, (cells, buffers)) in columns.enumerate() {
            let numbers = arrays.numbers(column).get(rows.clone()).unwrap_or_default();
            for ((cell, buffer), number) in cells.iter_mut().zip(buffers).zip(numbers) {
                if !number.is_nan() {
                    *cell = buffer.format(*number);
                }
            }
        }
        cells
    }
}

/// The day of the last time printed, and its `YYYY-MM-DDT`.
#[derive(Default)]
struct LastDate(Option<i64>, String);

/// All of its methods are inlined, so that it can stay in registers.
struct Printer<'a> {
    /// What is left to write to.
    room: &'a mut [u8],
    is_json: bool,
}

impl Printer<'_> {
    #[inline(always)]
    fn raw(&mut self, bytes: &[u8]) {
        /// Two copies of a fixed size, which may overlap, are faster than a call to copy any size.
        #[inline(always)]
        fn copy_ends<const N: usize>(from: &[u8], to: &mut [u8]) {
            let last = from.len() - N;
            to[..N].copy_from_slice(&from[..N]);
            to[last..last + N].copy_from_slice(&from[last..last + N]);
        }
        let room;
        (room, self.room) = std::mem::take(&mut self.room).split_at_mut(bytes.len());
        match bytes.len() {
            0 => {}
            1 => room[0] = bytes[0],
            16..=32 => copy_ends::<16>(bytes, room),
            8..16 => copy_ends::<8>(bytes, room),
            4..8 => copy_ends::<4>(bytes, room),
            2..4 => copy_ends::<2>(bytes, room),
            _ => room.copy_from_slice(bytes),
        }
    }

    #[inline(always)]
    fn if_json(&mut self, bytes: &[u8]) {
        if self.is_json {
            self.raw(bytes);
        }
    }

    #[inline(always)]
    fn word(&mut self, word: Option<&str>) {
        let Some(word) = word else { return self.if_json(b"null") };
        self.if_json(b"\"");
        self.raw(word.as_bytes());
        self.if_json(b"\"");
    }

    #[inline(always)]
    fn time(&mut self, time: Time, LastDate(last_day, date): &mut LastDate) {
        let day = time.millis().div_euclid(DAY_MILLIS);
        let millis = time.millis().rem_euclid(DAY_MILLIS);
        if millis % 1000 != 0 {
            return self.word(Some(&time.to_string()));
        }
        if last_day.replace(day) != Some(day) {
            *date = time.to_jiff().strftime("%Y-%m-%dT").to_string();
        }
        let digits = |number: i64| [b'0' + (number / 10) as u8, b'0' + (number % 10) as u8];
        let [h, hh] = digits(millis / 3_600_000);
        let [m, mm] = digits(millis / 60_000 % 60);
        let [s, ss] = digits(millis / 1000 % 60);
        self.if_json(b"\"");
        self.raw(date.as_bytes());
        self.raw(&[h, hh, b':', m, mm, b':', s, ss, b'Z']);
        self.if_json(b"\"");
    }
}

/// Returns a text as a JSON string or as a CSV cell.
pub fn quote(name: &str, is_json: bool) -> String {
    if is_json { serde_json::Value::from(name).to_string() } else { csv_text(name) }
}

/// A name as a cell that neither a terminal nor a spreadsheet will run.
pub fn csv_text(name: &str) -> String {
    let guard = if name.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let name = format!("{guard}{}", name.replace(char::is_control, "\u{fffd}"));
    if name.contains([',', '"']) { format!("\"{}\"", name.replace('"', "\"\"")) } else { name }
}
