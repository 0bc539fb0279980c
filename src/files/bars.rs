//! Turns rows into valid bars, in the file's order.

use anyhow::{Result, anyhow, bail};
use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use super::columns::Traded;
use super::layout::Layout;
use super::lines::{Cells, show};
use super::numbers;
use super::stamps::{StampParser, Written};
use super::zone::{LocalClock, Trail};
use crate::market::{Candle, Time};

const MOST_SYMBOLS: usize = 200_000;

/// A file's symbols in order of appearance. Letter case does not tell symbols apart.
#[derive(Default)]
pub struct Symbols {
    /// As first spelled.
    pub names: Vec<Vec<u8>>,
    indices: FxHashMap<Vec<u8>, usize>,
    last: usize,
}

impl Symbols {
    #[inline]
    fn index(&mut self, name: &[u8]) -> Result<usize> {
        if self.names.get(self.last).is_some_and(|last| last == name) {
            return Ok(self.last);
        }
        self.last = match self.indices.get(name) {
            Some(index) => *index,
            None => self.add(name)?,
        };
        Ok(self.last)
    }

    fn add(&mut self, name: &[u8]) -> Result<usize> {
        if self.names.first().is_some_and(|first| first.is_empty() || name.is_empty()) {
            bail!("some rows have a symbol and others have none");
        }
        if self.indices.len() >= MOST_SYMBOLS {
            bail!("there are more than {MOST_SYMBOLS} symbols; check --symbol-column");
        }
        let index = *self.indices.entry(name.to_ascii_uppercase()).or_insert(self.names.len());
        self.indices.insert(name.to_vec(), index);
        if index == self.names.len() {
            self.names.push(name.to_vec());
        }
        Ok(index)
    }
}

pub enum Parsed {
    /// With the index of its symbol.
    Bar(usize, Candle),
    /// A time without any prices, as pandas writes for a minute without trades.
    NoPrices,
    /// A blank line, the header again, or a symbol that is not wanted.
    Other,
}

pub struct BarParser<'a> {
    layout: &'a Layout,
    stamps: StampParser,
    clock: LocalClock,
    trails: Vec<Trail>,
    pub symbols: Symbols,
    /// Whether any stamp named no zone.
    pub has_local_stamps: bool,
}

impl<'a> BarParser<'a> {
    pub fn new(layout: &'a Layout, zone: &TimeZone) -> Self {
        Self {
            layout,
            stamps: StampParser::new(layout.date_order),
            clock: LocalClock::new(zone.clone()),
            trails: vec![],
            symbols: Symbols::default(),
            has_local_stamps: false,
        }
    }

    #[inline]
    pub fn parse(&mut self, cells: &Cells) -> Result<Parsed> {
        self.parse_bar(cells).or_else(|error| {
            let is_header = |header: &Vec<Vec<u8>>| {
                self.layout
                    .prices
                    .iter()
                    .all(|&i| header.get(i).is_some_and(|name| name == cells.get(i)))
            };
            if cells.is_blank() || self.layout.header.as_ref().is_some_and(is_header) {
                Ok(Parsed::Other)
            } else {
                Err(error)
            }
        })
    }

    #[inline]
    fn parse_bar(&mut self, cells: &Cells) -> Result<Parsed> {
        let layout = self.layout;
        let (count, width) = (cells.count(), *layout.width.end());
        if count < *layout.width.start() || (width..count).any(|index| !cells.get(index).is_empty())
        {
            bail!("the row has {count} cells where the table has {width}");
        }
        let stamp = self.stamp(cells)?;
        let name = layout.symbol.map_or(&[][..], |column| cells.get(column));
        let symbol = self.symbols.index(name)?;
        if layout.wanted.as_ref().is_some_and(|wanted| !wanted.eq_ignore_ascii_case(name)) {
            return Ok(Parsed::Other);
        }
        if layout.prices.iter().all(|&column| is_absent(cells.get(column))) {
            let volume = cells.get(layout.volume);
            if is_absent(volume) || numbers::parse(volume, layout.decimal) == Some(0.0) {
                return Ok(Parsed::NoPrices);
            }
        }

        let number = |name: &str, column: usize| {
            let cell = cells.get(column);
            numbers::parse(cell, layout.decimal)
                .ok_or_else(|| anyhow!("{name} is {}, which is not a number", show(cell)))
        };
        let [open, high, low, close] = layout.prices;
        let mut candle = Candle::new(
            self.instant(stamp, symbol, cells)?,
            number("open", open)?,
            number("high", high)?,
            number("low", low)?,
            number("close", close)?,
            number("volume", layout.volume)?,
        );
        candle.quote_volume = match layout.traded {
            Some(Traded::QuoteVolume(column)) if !is_absent(cells.get(column)) => {
                Some(number("quote volume", column)?)
            }
            Some(Traded::BarVwap(column)) if !is_absent(cells.get(column)) => {
                Some(number("the bar's VWAP", column)? * candle.volume)
            }
            _ => None,
        };
        candle.validate()?;
        Ok(Parsed::Bar(symbol, candle))
    }

    #[inline]
    fn stamp(&mut self, cells: &Cells) -> Result<Written> {
        let (first, time_of_day) = (cells.get(self.layout.time), self.layout.time_of_day);
        let stamp = match time_of_day {
            Some(column) => self.stamps.parse_pair(first, cells.get(column)),
            None => self.stamps.parse(first),
        };
        stamp.ok_or_else(|| match time_of_day {
            Some(column) => anyhow!("{} {} is not a date and a time", show(first), show(cells.get(column))),
            None if numbers::is_number(first) => anyhow!(
                "the time {} is not a full Unix time; if a spreadsheet wrote it, save the column as dates or as text",
                show(first)
            ),
            None => anyhow!("{} is not a time", show(first)),
        })
    }

    #[inline]
    fn instant(&mut self, stamp: Written, symbol: usize, cells: &Cells) -> Result<Time> {
        let local = match stamp {
            Written::Instant(millis) => return Ok(Time::from_millis(millis)),
            Written::Local(local) | Written::Day(local) => local,
        };
        self.has_local_stamps = true;
        self.trails.resize(self.symbols.names.len(), Trail::default());
        self.clock.instant(local, &mut self.trails[symbol]).map(Time::from_millis).ok_or_else(|| {
            let text = show(cells.get(self.layout.time_of_day.unwrap_or(self.layout.time)));
            anyhow!("the clocks skipped {text}, so the stamps are in another zone; name it with --input-timezone")
        })
    }
}

#[inline]
fn is_absent(cell: &[u8]) -> bool {
    let words: [&[u8]; 5] = [b"", b"nan", b"null", b"na", b"none"];
    !cell.first().is_some_and(u8::is_ascii_digit)
        && words.iter().any(|word| cell.eq_ignore_ascii_case(word))
}
