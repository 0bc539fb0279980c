//! Finds the table in a file's first lines: its delimiter, its header and some rows.

use anyhow::{Result, bail};

use super::columns::{self, normalise};
use super::input::Input;
use super::lines::{Lines, Splitter, show};
use super::options::ColumnChoices;
use super::{numbers, stamps};

const SAMPLE_LINES: usize = 2000;
const SAMPLE_BYTES: usize = 2 << 20;
const LONGEST_PREAMBLE: usize = 100;

pub type TextRow = Vec<Vec<u8>>;

pub struct Table {
    pub delimiter: u8,
    pub header: Option<TextRow>,
    /// The symbol of each column, where the header has a row for that, as yfinance's does.
    pub tickers: Option<TextRow>,
    /// The number of the first line of data.
    pub first_line: u64,
    /// The first rows of data; at least one.
    pub sample: Vec<TextRow>,
}

impl Table {
    pub fn find(input: &Input, choices: &ColumnChoices) -> Result<Self> {
        let lines = input.with_text(|text| {
            let (mut lines, mut kept, mut bytes) = (Lines::new(text), vec![], 0);
            while kept.len() < SAMPLE_LINES && bytes < SAMPLE_BYTES {
                let Some((number, line)) = lines.next_line()? else { break };
                bytes += line.len();
                kept.push((number, line.to_vec()));
            }
            Ok(kept)
        })?;
        let Some((_, first)) = lines.iter().find(|(_, line)| !line.trim_ascii().is_empty()) else {
            bail!("the file is empty");
        };

        let starts = b"\t;|,".iter().filter_map(|&delimiter| {
            let rows = split(&lines, delimiter);
            let start = rows
                .iter()
                .take(LONGEST_PREAMBLE)
                .position(|(_, row)| columns::is_header(row, choices) || looks_like_data(row))?;
            Some((delimiter, rows, start))
        });
        let Some((delimiter, rows, start)) = starts.min_by_key(|(_, rows, start)| rows[*start].0)
        else {
            bail!(
                "found no table of candles with commas, semicolons, tabs or bars between its cells. \
                 The file starts with {}",
                show(first)
            );
        };

        let (header, data) = if looks_like_data(&rows[start].1) {
            // Names that are not known still make a header, and a damaged first row is still data.
            let is_full = |row: &TextRow| row.iter().filter(|cell| !cell.is_empty()).count() > 4;
            let above =
                rows[..start].iter().rev().map(|(_, row)| row).take_while(|row| is_full(row));
            let damaged = above.clone().take_while(|row| !is_caption(row)).count();
            let header = above.clone().nth(damaged).filter(|row| row.len() == rows[start].1.len());
            (header, start - damaged)
        } else {
            let captions = rows[start + 1..].iter().take_while(|(_, row)| is_caption(row)).count();
            (Some(&rows[start].1), start + 1 + captions)
        };
        let Some((first_line, _)) = rows.get(data) else {
            bail!("the file has a header but no rows");
        };
        let tickers =
            rows[..data].iter().find(|(_, row)| is_ticker_row(row) && Some(row) != header);
        Ok(Self {
            delimiter,
            header: header.cloned(),
            tickers: tickers.map(|(_, row)| row.clone()),
            first_line: *first_line,
            sample: rows[data..].iter().map(|(_, row)| row.clone()).collect(),
        })
    }

    /// The sampled cells of a column, with an empty one for each row that is too short.
    pub fn column(&self, index: usize) -> impl Iterator<Item = &[u8]> {
        self.sample.iter().map(move |row| row.get(index).map_or(&[][..], Vec::as_slice))
    }

    /// Whether at least half of the column's first cells pass, so that one bad cell hides nothing.
    pub fn column_is(&self, index: usize, test: impl Fn(&[u8]) -> bool) -> bool {
        let passed = self.column(index).take(20).filter(|cell| test(cell)).count();
        2 * passed >= self.sample.len().min(20)
    }
}

fn split(lines: &[(u64, Vec<u8>)], delimiter: u8) -> Vec<(u64, TextRow)> {
    let mut splitter = Splitter::new(delimiter);
    let rows = lines.iter().filter_map(|(number, line)| {
        let cells = splitter.split(line);
        (!cells.is_blank()).then(|| (*number, cells.iter().map(<[u8]>::to_vec).collect()))
    });
    rows.collect()
}

fn looks_like_data(row: &TextRow) -> bool {
    row.iter().filter(|cell| numbers::is_number(cell)).count() >= 4
        && row.iter().any(|cell| stamps::parse_loosely(cell).is_some())
}

/// A row of names or units.
fn is_caption(row: &TextRow) -> bool {
    let is_value =
        |cell: &Vec<u8>| numbers::is_number(cell) || stamps::parse_loosely(cell).is_some();
    is_ticker_row(row) || !row.iter().any(is_value)
}

fn is_ticker_row(row: &TextRow) -> bool {
    row.len() > 4 && normalise(&row[0]) == "ticker"
}
