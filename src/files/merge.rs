//! Each time once, and whether times are in order.

use anyhow::{Result, bail};

use super::options::Keep;
use crate::market::{Candle, Time};

/// Receives each bar with the index of its symbol.
pub type Sink<'a> = &'a mut dyn FnMut(usize, &Candle) -> Result<()>;

#[derive(Clone, Copy)]
pub struct Bar {
    pub symbol: usize,
    pub line: u64,
    pub candle: Candle,
}

/// Holds each bar back until the next shows that it is not repeated.
pub struct Merger {
    keep: Option<Keep>,
    pub held: Option<Bar>,
    /// The newest time of each symbol.
    newest: Vec<Option<Time>>,
    repeats: u64,
}

impl Merger {
    pub const fn new(keep: Option<Keep>) -> Self {
        Self { keep, held: None, newest: vec![], repeats: 0 }
    }

    /// Whether the bar was in order.
    #[inline]
    pub fn push(&mut self, bar: Bar, sink: Sink) -> Result<bool> {
        let time = bar.candle.time;
        if let Some(held) = &mut self.held
            && (held.symbol, held.candle.time) == (bar.symbol, time)
        {
            match self.keep {
                Some(Keep::Last) => *held = bar,
                None if held.candle != bar.candle => bail!(
                    "lines {} and {} are both the bar of {time}, with different values; say --duplicates first \
                     or --duplicates last, or --symbol-column if they are of different symbols",
                    held.line,
                    bar.line
                ),
                _ => {}
            }
            self.repeats += 1;
            return Ok(true);
        }
        self.newest.resize(self.newest.len().max(bar.symbol + 1), None);
        if self.newest[bar.symbol].replace(time) >= Some(time) {
            return Ok(false);
        }
        self.held.replace(bar).map_or(Ok(()), |held| sink(held.symbol, &held.candle))?;
        Ok(true)
    }

    pub fn finish(self, mut notes: Vec<String>, sink: Sink) -> Result<Vec<String>> {
        self.held.map_or(Ok(()), |held| sink(held.symbol, &held.candle))?;
        if self.repeats > 0 {
            notes.push(format!("repeated bars counted once: {}", self.repeats));
        }
        Ok(notes)
    }
}
