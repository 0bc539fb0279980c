//! Each time once, and whether times are in order.

use vwapd_core::Time;

use super::bar::{Bar, Part, Sink};
use super::trades;
use crate::{Error, Keep, Result};

/// Holds each bar back until the next shows that it is not repeated.
pub struct Merger<'a> {
    parts: &'a [Part],
    keep: Option<Keep>,
    held: Option<Bar>,
    /// The newest time of each symbol.
    newest: Vec<Option<Time>>,
    repeats: u64,
}

impl<'a> Merger<'a> {
    pub const fn new(parts: &'a [Part], keep: Option<Keep>) -> Self {
        Self { parts, keep, held: None, newest: vec![], repeats: 0 }
    }

    /// Whether the bar was in order.
    #[inline]
    pub fn push(&mut self, bar: &Bar, sink: Sink) -> Result<bool> {
        let time = bar.candle.time;
        let symbol = bar.symbol as usize;
        if let Some(held) = &mut self.held
            && (held.symbol, held.candle.time) == (bar.symbol, time)
        {
            if self.parts[0].layout.holds_trades && !trades::may_repeat(held, bar) {
                trades::join(held, bar, self.parts);
                return Ok(true);
            }
            match self.keep {
                Some(Keep::Last) => *held = *bar,
                None if held.candle != bar.candle => return Err(conflict(self.parts, held, bar)),
                _ => {}
            }
            self.repeats += 1;
            return Ok(true);
        }
        if self.newest.len() <= symbol {
            self.newest.resize(symbol + 1, None);
        }
        if self.newest[symbol].replace(time) >= Some(time) {
            return Ok(false);
        }
        if let Some(held) = &self.held {
            sink(held)?;
        }
        self.held = Some(*bar);
        Ok(true)
    }

    /// Gives the number of repeats.
    pub fn finish(self, sink: Sink) -> Result<u64> {
        self.held.as_ref().map_or(Ok(()), sink)?;
        Ok(self.repeats)
    }
}

#[cold]
fn conflict(parts: &[Part], a: &Bar, b: &Bar) -> Error {
    let part = &parts[a.part as usize];
    let time = a.candle.time;
    let places = match part.name.is_empty() {
        true => format!("{}s {} and {}", part.source.row_word(), a.row, b.row),
        false => format!("{} and {}", part.place(a.row), parts[b.part as usize].place(b.row)),
    };
    error!(Ambiguous, "{places} are both the bar of {time}, with different values; say "
        [Duplicates = "first"] " or " [Duplicates = "last"] ", or " [SymbolColumn]
        " if they are of different symbols")
}
