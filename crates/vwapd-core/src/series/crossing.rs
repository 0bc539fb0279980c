//! When a close crosses a VWAP or one of its bands.

use std::sync::Arc;

use crate::indicator::{Band, IndicatorValue};
use crate::market::{Minute, Time};
use crate::vwap::{Period, Position, Session, Vwap};

/// A VWAP or one of its bands.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    /// Its key in `value_data`.
    pub name: Arc<str>,
    /// How many σ it lies above the VWAP.
    pub sigmas: f64,
}

impl Level {
    /// The VWAP and both edges of each band.
    pub fn all(bands: &[Band]) -> Vec<Self> {
        let level = |name: &str, sigmas| Self { name: name.into(), sigmas };
        let edges = bands.iter().flat_map(|band| {
            [level(&band.upper_key, band.multiplier), level(&band.lower_key, -band.multiplier)]
        });
        [level("vwap", 0.0)].into_iter().chain(edges).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Direction {
    Up,
    Down,
}

impl Direction {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Down => "down",
        }
    }
}

/// A bar that closed on the other side of a level than the bar before.
#[derive(Clone, Debug, PartialEq)]
pub struct Crossing {
    pub level: Arc<str>,
    pub direction: Direction,
    pub minute: Minute,
    pub close: f64,
    /// The level as of this bar.
    pub value: f64,
}

/// On which side of each level the bars of a session have last closed.
#[derive(Clone, Debug, Default)]
pub struct Sides {
    /// The session and open time of the last bar.
    previous: Option<(Session, Time)>,
    sides: Vec<Option<Direction>>,
}

/// The last bar's open time in milliseconds, and the sides.
pub type SidesSnapshot = (Option<i64>, Vec<Option<Direction>>);

impl Sides {
    pub fn snapshot(&self) -> SidesSnapshot {
        (self.previous.map(|(_, time)| time.millis()), self.sides.clone())
    }

    /// `session` is that of the newest bar. The sides of an earlier one no longer count.
    pub fn restored((time, sides): SidesSnapshot, session: Option<Session>) -> Self {
        let previous = session.zip(time.map(Time::from_millis));
        Self { previous: previous.filter(|(session, time)| session.period.contains(*time)), sides }
    }

    /// Takes an indicator's value after each bar, always with the same levels, and passes on the
    /// bar's crossings. `knows` says whether every minute of a period before a minute is known.
    ///
    /// A close on a level stays on the side that it came from. A new session or an incomplete
    /// value leaves no side, so neither its bar nor the one before is compared with the other.
    pub fn advance(
        &mut self,
        levels: &[Level],
        session: Session,
        value: &IndicatorValue,
        knows: impl FnOnce(Period, Minute) -> bool,
        mut found: impl FnMut(Crossing),
    ) {
        let time = value.newest.time;
        let close = value.newest.close;
        let previous = self.previous.replace((session, time));
        let previous = previous.filter(|(it, _)| *it == session).map(|(_, time)| time);
        // Outside its hours, an anchor keeps its closing value.
        if previous == Some(time) {
            return;
        }
        let minute = Minute::containing(time);
        let start = value.covers.start.min(previous.unwrap_or(time));
        let is_complete = knows(Period { start, ..value.covers }, minute + 1);
        if previous.is_none() || !is_complete {
            self.sides.clear();
        }
        if !is_complete {
            return;
        }
        self.sides.resize(levels.len(), None);
        for (level, side) in levels.iter().zip(&mut self.sides) {
            let value = value.bands().upper(level.sigmas);
            let direction = match (Vwap { vwap: value, sigma: 0.0 }).position(close) {
                Position::Above => Direction::Up,
                Position::Below => Direction::Down,
                Position::At => continue,
            };
            if side.replace(direction).is_some_and(|before| before != direction) {
                found(Crossing { level: level.name.clone(), direction, minute, close, value });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Direction::{Down, Up};
    use super::*;
    use crate::indicator::{Calculator, VwapSettings};
    use crate::market::{Candle, Source};

    /// Only a session's first bar has volume, so the VWAP stays at 10.
    fn crossings(first: i64, closes: &[f64], incomplete: i64) -> Vec<(i64, Direction)> {
        let mut calculator = Calculator::new(VwapSettings::default());
        let mut sides = Sides::default();
        let mut found = vec![];
        for (minute, &close) in (first..).zip(closes) {
            let volume = f64::from(minute == first || minute == 1440);
            let high = 20.0 - close / 2.0;
            let low = 10.0 - close / 2.0;
            let candle = Candle::new(Minute(minute).start(), close, high, low, close, volume);
            calculator.push(&candle, Source::Rest);
            sides.advance(
                &Level::all(&[]),
                calculator.session().unwrap(),
                &calculator.values().next().flatten().unwrap(),
                |_, _| minute != incomplete,
                |it| found.push((it.minute.0, it.direction)),
            );
        }
        found
    }

    #[test]
    fn a_close_on_the_level_keeps_its_side() {
        let closes = [10.0, 11.0, 10.0, 12.0, 10.0, 9.0, 11.0];
        assert_eq!(crossings(0, &closes, -1), [(5, Down), (6, Up)]);
    }

    #[test]
    fn nothing_crosses_into_a_session_or_around_an_incomplete_value() {
        let closes = [9.0, 11.0, 9.0, 11.0, 9.0];
        assert_eq!(crossings(1438, &closes, -1), [(1439, Up), (1441, Up), (1442, Down)]);
        assert_eq!(crossings(0, &closes, 2), [(1, Up), (4, Down)]);
    }
}
