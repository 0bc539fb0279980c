//! The sheets of an xlsx workbook.

use std::fs::File;
use std::io::{BufReader, Read, Write};

use calamine::{DataRef, ExcelDateTime, Reader, Xlsx};

use super::guard;
use super::members::choose_among;
use super::packing::{damaged_zip, grows_too_much, most_unpacked, open_zip};
use super::stored::Stored;
use crate::Result;
use crate::error::{ENOUGH, Flow, MORE};
use crate::text::cells::{Cells, MOST_COLUMNS, RowBuffer};

const FORMAT: &str = "workbook";
/// A sheet is streamed. A full one, of a million bars, has about 400 MiB.
const MOST_SHEET_BYTES: u64 = 1 << 30;
/// The shared texts and the styles are held in memory.
const MOST_HELD_BYTES: u64 = 64 << 20;
const LONGEST_CELL: usize = 1 << 20;
const MOST_SHEETS: usize = 100;

pub struct Sheet {
    workbook: Stored,
    pub name: String,
}

impl Sheet {
    /// All sheets, or the chosen one.
    pub fn list(workbook: Stored, chosen: Option<&str>) -> Result<Vec<Self>> {
        check_sizes(&workbook)?;
        let mut names = open(&workbook)?.sheet_names();
        match chosen {
            Some(name) if names.iter().any(|it| it == name) => names = vec![name.into()],
            None if names.is_empty() => refuse!(NoBars, "the workbook has no sheets"),
            None if names.len() <= MOST_SHEETS => {}
            _ => return Err(choose_among("the workbook has the sheets", &names)),
        }
        Ok(names.into_iter().map(|name| Self { workbook: workbook.clone(), name }).collect())
    }

    pub fn rows(&self, visit: &mut dyn FnMut(u64, &Cells) -> Flow) -> Flow {
        let mut workbook = open(&self.workbook)?;
        let mut cells = guard::decode(FORMAT, || workbook.worksheet_cells_reader(&self.name))?;
        let mut row = RowBuffer::default();
        let mut number = 0;
        let mut width = 0;
        loop {
            let cell = guard::decode(FORMAT, || cells.next_cell())?;
            let position = cell.as_ref().map(calamine::Cell::get_position);
            if row.count() > 0 && position.is_none_or(|(index, _)| u64::from(index) + 1 != number) {
                // A sheet does not store the empty cells at the end of a row.
                width = row.count().max(width);
                (row.count()..width).for_each(|_| row.push(b""));
                if visit(number, &row.cells())?.is_break() {
                    return ENOUGH;
                }
                row.clear();
            }
            let Some((cell, (index, column))) = cell.zip(position) else { return MORE };
            number = u64::from(index) + 1;
            let column = column as usize;
            if (row.count()..MOST_COLUMNS).contains(&column) && *cell.get_value() != DataRef::Empty
            {
                (row.count()..column).for_each(|_| row.push(b""));
                row.push_with(|text| write_cell(cell.get_value(), text));
            }
        }
    }
}

fn open(workbook: &Stored) -> Result<Xlsx<BufReader<File>>> {
    let file = BufReader::new(workbook.open()?);
    guard::decode(FORMAT, || Xlsx::new(file))
}

/// Unpacks every part once, because the sizes that an archive states may be false.
fn check_sizes(workbook: &Stored) -> Result<()> {
    let mut archive = open_zip(workbook)?;
    let mut total = 0;
    let mut held = 0;
    let mut buffer = vec![0; 1 << 16];
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(damaged_zip)?;
        let name = part.name().map_err(damaged_zip)?.to_ascii_lowercase();
        if !name.ends_with(".xml") && !name.ends_with(".rels") || name.contains("calcchain") {
            continue;
        }
        let is_sheet = name.contains("worksheets/");
        let stated = part.size();
        let mut size = 0;
        let mut since_tag = 0;
        loop {
            let count = part.read(&mut buffer)?;
            let last_tag = memchr::memrchr(b'<', &buffer[..count]);
            since_tag = last_tag.map_or(since_tag + count, |at| count - at);
            size += count as u64;
            total += count as u64;
            if total.max(stated) > most_unpacked(workbook.length) {
                return Err(grows_too_much());
            } else if since_tag > LONGEST_CELL {
                refuse!(TooLarge, "a cell of the workbook is longer than 1 MiB");
            } else if is_sheet && size.max(stated) > MOST_SHEET_BYTES {
                refuse!(TooLarge, "a sheet unpacks to over 1 GiB; save it as CSV");
            } else if !is_sheet && held + size.max(stated) > MOST_HELD_BYTES {
                refuse!(
                    TooLarge,
                    "the workbook's texts and styles unpack to over 64 MiB; save the sheet as CSV"
                );
            } else if count == 0 {
                break;
            }
        }
        held += if is_sheet { 0 } else { size };
    }
    Ok(())
}

fn write_cell(value: &DataRef, text: &mut Vec<u8>) {
    let short = |cell: &str| cell.floor_char_boundary(1000);
    // Writing to a vector cannot fail.
    let _ = match value {
        DataRef::Int(number) => write!(text, "{number}"),
        DataRef::Float(number) => write!(text, "{number}"),
        DataRef::SharedString(cell) => write!(text, "{}", &cell[..short(cell)]),
        DataRef::String(cell) | DataRef::DateTimeIso(cell) | DataRef::DurationIso(cell) => {
            write!(text, "{}", &cell[..short(cell)])
        }
        DataRef::Bool(flag) => write!(text, "{flag}"),
        DataRef::DateTime(time) => write!(text, "{}", written_time(time)),
        DataRef::Error(error) => write!(text, "{error}"),
        DataRef::Empty => Ok(()),
    };
}

fn written_time(time: &ExcelDateTime) -> String {
    let serial = time.as_f64();
    if !(0.0..2e6).contains(&serial) {
        return serial.to_string();
    }
    // The date comes from calamine, which knows both of Excel's epochs. The time is rounded here, so
    // that a hair before midnight is 24:00 of its own day.
    let (year, month, day, hour, ..) = time.to_ymd_hms_milli();
    let millis = (serial.fract() * 86_400_000.0).round() as u32;
    let millis = if millis == 86_400_000 && hour == 0 { 0 } else { millis };
    let hour = millis / 3_600_000;
    let minute = millis / 60_000 % 60;
    let second = millis / 1000 % 60;
    let clock = format!("{hour:02}:{minute:02}:{second:02}.{:03}", millis % 1000);
    if serial < 1.0 { clock } else { format!("{year:04}-{month:02}-{day:02} {clock}") }
}
