//! This file counts the minutes that sessions of 1-minute bars lack between their first and last
//! bars.

use vwapd_core::Time;

use super::arrays::ValueArrays;
use crate::Note;

const MINUTE_MILLIS: i64 = 60_000;

/// The steps from each bar to the next bar of the same symbol and session.
#[derive(Default)]
pub struct Holes {
    /// For each symbol, the time of its last bar, and whether that bar's session has a hole.
    last: Vec<(Time, bool)>,
    /// Whether two bars lie exactly a minute apart.
    has_minute_step: bool,
    /// Whether some step is not a whole number of minutes.
    has_odd_step: bool,
    minutes: u64,
    sessions: u64,
    first: Option<Time>,
}

impl Holes {
    pub fn add(&mut self, arrays: &ValueArrays) {
        for row in 0..arrays.rows() {
            let symbol = arrays.symbol(row);
            if symbol >= self.last.len() {
                self.last.resize(symbol + 1, Default::default());
            }
            let time = arrays.time(row);
            let (last, has_hole) = &mut self.last[symbol];
            let before = std::mem::replace(last, time);
            let step = time.millis() - before.millis();
            if arrays.bars_in_day(row) == 1 {
                *has_hole = false;
            } else if step == MINUTE_MILLIS {
                self.has_minute_step = true;
            } else if step % MINUTE_MILLIS != 0 {
                self.has_odd_step = true;
            } else {
                self.minutes += (step / MINUTE_MILLIS - 1).unsigned_abs();
                self.sessions += u64::from(!std::mem::replace(has_hole, true));
                self.first.get_or_insert(Time::from_millis(before.millis() + MINUTE_MILLIS));
            }
        }
    }

    /// Returns a note if the bars are 1-minute bars, and some session lacks a minute.
    pub fn note(&self) -> Option<Note> {
        let first = self.first.filter(|_| self.has_minute_step && !self.has_odd_step)?;
        Some(Note::MissingMinutes { minutes: self.minutes, sessions: self.sessions, first })
    }
}
