//! This file detects when a bar's close crosses a VWAP or one of its bands.

use std::sync::Arc;

use crate::indicator::{Band, IndicatorValue};
use crate::market::{Minute, Time};
use crate::vwap::{Period, Position, Session, Vwap};

/// A line that a close can cross: a VWAP, the upper or lower edge of one of its bands, or the
/// previous session's closing VWAP.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    /// The level's key in a row's `value_data`, or `previous_vwap`.
    pub name: Arc<str>,
    /// The level's distance above the VWAP, in σ. It is negative for a lower edge, and `None` for
    /// the previous session's VWAP.
    pub sigmas: Option<f64>,
}

impl Level {
    pub fn previous_vwap() -> Self {
        Self { name: "previous_vwap".into(), sigmas: None }
    }

    pub const fn is_previous_vwap(&self) -> bool {
        self.sigmas.is_none()
    }

    /// Returns the VWAP's own level, followed by the upper and lower edge of each band.
    pub fn all(bands: &[Band]) -> Vec<Self> {
        let level = |name: &str, sigmas| Self { name: name.into(), sigmas: Some(sigmas) };
        let edges = bands.iter().flat_map(|band| {
            [level(&band.upper_key, band.multiplier), level(&band.lower_key, -band.multiplier)]
        });
        [level("vwap", 0.0)].into_iter().chain(edges).collect()
    }
}

/// The direction of a crossing. In [`Sides`], `Up` stands for a close above the level and `Down`
/// for a close below it.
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

/// A bar that closed on the opposite side of a level from the bar before it.
#[derive(Clone, Debug, PartialEq)]
pub struct Crossing {
    /// The name of the level that was crossed.
    pub level: Arc<str>,
    pub direction: Direction,
    pub minute: Minute,
    pub close: f64,
    /// The price of the level as of this bar.
    pub value: f64,
    /// How many outliers the crossed value includes.
    pub outliers: u32,
    /// How many overridden minutes the crossed value includes.
    pub overrides: u32,
}

/// The previous session's closing VWAP, with the counts that a [`Crossing`] has of a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PreviousVwap {
    pub vwap: f64,
    pub outliers: u32,
    pub overrides: u32,
}

/// The state that finds one indicator's crossings. It records on which side of each level the
/// session's bars last closed.
#[derive(Clone, Debug, Default)]
pub struct Sides {
    /// The session and open time of the last bar that was examined.
    previous: Option<(Session, Time)>,
    /// The side for each level, in the order of the levels, or `None` where there is no side yet.
    sides: Vec<Option<Direction>>,
}

/// The saved form of [`Sides`]: the last bar's open time in milliseconds, and the side for each
/// level.
pub type SidesSnapshot = (Option<i64>, Vec<Option<Direction>>);

impl Sides {
    pub fn snapshot(&self) -> SidesSnapshot {
        (self.previous.map(|(_, time)| time.millis()), self.sides.clone())
    }

    /// Restores the state from a snapshot. `session` is the session of the symbol's newest bar. If
    /// the snapshot's last bar lies outside that session, the next bar discards the saved sides.
    pub fn restored((time, sides): SidesSnapshot, session: Option<Session>) -> Self {
        let previous = session.zip(time.map(Time::from_millis));
        Self { previous: previous.filter(|(session, time)| session.period.contains(*time)), sides }
    }

    /// Compares the newest close of `value` with each level, and calls `found` for each crossing.
    ///
    /// Call it with the indicator's value after each bar, and always with the same `levels`.
    /// `knows(period, until)` must return whether every minute of `period` before `until` is known.
    ///
    /// A close exactly on a level stays on the side that it came from. The first bar of a session
    /// crosses nothing. An incomplete value clears the sides, so neither its bar nor the next bar
    /// crosses anything. The same holds for the level `previous_vwap` while that value is `None`.
    /// A crossing of that level counts the outliers and overrides of both sessions.
    pub fn advance(
        &mut self,
        levels: &[Level],
        session: Session,
        value: &IndicatorValue,
        previous_vwap: Option<PreviousVwap>,
        knows: impl FnOnce(Period, Minute) -> bool,
        mut found: impl FnMut(Crossing),
    ) {
        let time = value.newest.time;
        let close = value.newest.close;
        let previous = self.previous.replace((session, time));
        let previous = previous.filter(|(it, _)| *it == session).map(|(_, time)| time);
        // Outside its hours an anchor repeats its closing value, whose bar was already examined.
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
            let band = level.sigmas.map(|sigmas| value.bands().upper(sigmas));
            let previous = previous_vwap.filter(|_| level.is_previous_vwap());
            let Some(price) = band.or(previous.map(|it| it.vwap)) else {
                *side = None;
                continue;
            };
            let direction = match (Vwap { vwap: price, sigma: 0.0 }).position(close) {
                Position::Above => Direction::Up,
                Position::Below => Direction::Down,
                Position::At => continue,
            };
            if side.replace(direction).is_some_and(|before| before != direction) {
                found(Crossing {
                    level: level.name.clone(),
                    direction,
                    minute,
                    close,
                    value: price,
                    outliers: value.outliers.saturating_add(previous.map_or(0, |it| it.outliers)),
                    overrides: value
                        .overrides
                        .saturating_add(previous.map_or(0, |it| it.overrides)),
                });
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

    /// Returns the crossings of bars that have these `closes` and start at the minute `first`. The
    /// value of the minute `incomplete` counts as incomplete. Only a session's first bar has
    /// volume, so the VWAP stays at 10.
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
                None,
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
