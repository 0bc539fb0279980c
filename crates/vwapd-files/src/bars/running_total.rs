//! A volume that is the session's total so far: how it is told from a bar's own, and undone.

use rustc_hash::FxHashMap;
use vwapd_core::Time;
use vwapd_core::vwap::{Calendar, Period};

use super::bar::{Bar, Part};
use crate::{Note, Result};

/// A total that did not fall at a new session started again all the same if trading paused this long.
const PAUSE_MILLIS: i64 = 3_600_000;
const MOST_PROBED: u64 = 50_000;

/// A symbol's row before this one.
#[derive(Clone, Copy)]
struct Previous {
    time: Time,
    volume: f64,
    session: Period,
}

impl Previous {
    /// Puts `bar` in its symbol's place. Gives what was there, and whether it is of the same session.
    fn replace(
        all: &mut Vec<Option<Self>>,
        bar: &Bar,
        calendar: &Calendar,
    ) -> Option<(Self, bool)> {
        let symbol = bar.symbol as usize;
        let time = bar.candle.time;
        all.resize(all.len().max(symbol + 1), None);
        let same = all[symbol].map(|it| it.session).filter(|session| session.contains(time));
        let session = same.unwrap_or_else(|| calendar.session_at(time).period);
        let previous = all[symbol].replace(Self { time, volume: bar.candle.volume, session })?;
        Some((previous, same.is_some()))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum VolumeVerdict {
    PerBar,
    /// It rises as only a total does, but the rows do not show it starting again each session.
    Doubtful,
    RunningTotal,
}

/// Counts how the volume moves from row to row. The rows may be in any order.
#[derive(Default)]
pub struct VolumeProbe {
    previous: Vec<Option<Previous>>,
    last_steps: Vec<f64>,
    rows: u64,
    /// Within a session.
    pub rises: u64,
    pub falls: u64,
    /// Rises of less than two thirds, or more than one and a half times, the one before.
    uneven_rises: u64,
    /// From one session to the next, the volume fell, or it did not although trading paused.
    restarts: u64,
    carries: u64,
    /// The smallest and the largest volume.
    range: Option<[f64; 2]>,
}

impl VolumeProbe {
    /// Whether more rows could change the verdict.
    pub fn push(&mut self, bar: &Bar, calendar: &Calendar) -> bool {
        let time = bar.candle.time;
        let volume = bar.candle.volume;
        let symbol = bar.symbol as usize;
        self.rows += 1;
        self.range = Some(self.range.map_or([volume; 2], |[a, b]| [a.min(volume), b.max(volume)]));
        if let Some((previous, is_same_session)) =
            Previous::replace(&mut self.previous, bar, calendar)
        {
            let gap = time.millis() - previous.time.millis();
            let step = (volume - previous.volume) * gap.signum() as f64;
            if !is_same_session {
                self.restarts += u64::from(step < 0.0);
                self.carries += u64::from(step >= 0.0 && gap.abs() >= PAUSE_MILLIS);
            } else if step > 0.0 {
                self.last_steps.resize(self.previous.len(), 0.0);
                let last = std::mem::replace(&mut self.last_steps[symbol], step);
                self.rises += 1;
                self.uneven_rises += u64::from(step > last * 1.5 || last > step * 1.5);
            } else if step < 0.0 {
                self.falls += 1;
            }
        }
        self.rows < MOST_PROBED && (self.falls < 50 || self.falls * 5 < self.rises)
    }

    /// A bar's own volume falls about as often as it rises. One that was made up to rise does so in
    /// even steps, whereas the steps of a total are real volumes, which are uneven.
    pub fn verdict(&self) -> VolumeVerdict {
        let rises_a_session = self.rises / (self.restarts + self.carries + 1);
        let is_rising = self.rises >= 20
            && rises_a_session >= 4
            && self.falls * 15 <= self.rises
            && self.uneven_rises * 4 >= self.rises;
        let restarts = self.restarts > 0 && self.carries * 10 <= self.restarts;
        let starts_low = self.range.is_some_and(|[least, most]| least * 5.0 <= most);
        if is_rising && restarts && self.falls == 0 && rises_a_session >= 8 {
            VolumeVerdict::RunningTotal
        } else if is_rising
            && (self.restarts > 0 || starts_low && self.rises >= 24 || self.rises >= 200)
        {
            VolumeVerdict::Doubtful
        } else {
            VolumeVerdict::PerBar
        }
    }

    /// Whether the total runs on through the pauses between sessions.
    pub const fn never_restarts(&self) -> bool {
        self.restarts == 0 && self.carries > 0
    }
}

/// Turns totals into each row's own volume. Each symbol's rows come oldest first.
pub struct RunningTotals<'a> {
    parts: &'a [Part],
    calendar: &'a Calendar,
    never_restarts: bool,
    skips_falls: bool,
    previous: Vec<Option<Previous>>,
    /// By symbol, the lower total of the row before, if that was skipped.
    fallen: FxHashMap<u32, f64>,
    skipped: u64,
}

impl<'a> RunningTotals<'a> {
    pub fn new(
        parts: &'a [Part],
        calendar: &'a Calendar,
        never_restarts: bool,
        skips_falls: bool,
    ) -> Self {
        Self {
            parts,
            calendar,
            never_restarts,
            skips_falls,
            previous: vec![],
            fallen: FxHashMap::default(),
            skipped: 0,
        }
    }

    /// `None` for a row that is skipped.
    pub fn own_volume(&mut self, bar: &Bar) -> Result<Option<Bar>> {
        let time = bar.candle.time;
        let total = bar.candle.volume;
        let place = || self.parts[bar.part as usize].place(bar.row);
        let mut own = *bar;
        // It may be a total too, or the bar's VWAP times one.
        own.candle.quote_volume = None;
        let Some((previous, is_same_session)) =
            Previous::replace(&mut self.previous, bar, self.calendar)
        else {
            return Ok(Some(own));
        };
        // A total that rises again from where it fell is right, and the one before was not.
        let fallen = self
            .fallen
            .remove(&bar.symbol)
            .filter(|&it| 0.0 < it && it < total && total < previous.volume);
        let before = fallen.filter(|_| is_same_session).unwrap_or(previous.volume);
        let pause = time.millis() - previous.time.millis();
        if pause < 0 {
            refuse!(BadRow, (place()) ": trades with a running total must come oldest first");
        } else if !is_same_session
            && (total < before || pause >= PAUSE_MILLIS && !self.never_restarts)
        {
            return Ok(Some(own));
        } else if total >= before {
            own.candle.volume -= before;
            return Ok(Some(own));
        } else if !self.skips_falls {
            refuse!(BadRow, (place()) ": the running total falls from {before} to {total} at {time}, within a "
                "session; if it starts again there, set " [Timezone] " and " [SessionStart]
                ", or else leave such rows out with " [SkipBadRows]);
        }
        self.previous[bar.symbol as usize] = Some(previous);
        self.fallen.insert(bar.symbol, total);
        self.skipped += 1;
        Ok(None)
    }

    pub fn note(&self) -> Option<Note> {
        (self.skipped > 0).then_some(Note::FallingTotals(self.skipped))
    }
}
