//! The length of a rolling window.

use std::fmt;
use std::num::NonZeroUsize;
use std::time::Duration;

/// Windows of bars sort before windows of time, and each kind from short to long.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum WindowLength {
    Bars(NonZeroUsize),
    Time(TimeLength),
}

/// Whole minutes. It keeps its unit, because `24h` and `1d` name different rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeLength {
    minutes: u32,
    unit: (u32, char),
}

const UNITS: [(u32, char); 3] = [(1440, 'd'), (60, 'h'), (1, 'm')];

impl TimeLength {
    pub const LONGEST_DAYS: u32 = 90;

    /// In the unit that starts with `letter` if that gives a whole number, or else in the largest that does.
    pub(super) fn new(length: Duration, letter: Option<char>) -> Option<Self> {
        let minutes = u32::try_from(length.as_secs() / 60).ok()?;
        let is_whole = length == Duration::from_mins(minutes.into());
        let fitting = || UNITS.into_iter().filter(|unit| minutes.is_multiple_of(unit.0));
        let unit = fitting().find(|unit| Some(unit.1) == letter).or_else(|| fitting().next())?;
        (is_whole && (1..=Self::LONGEST_DAYS * 1440).contains(&minutes))
            .then_some(Self { minutes, unit })
    }

    pub const fn minutes(self) -> i64 {
        self.minutes as i64
    }

    pub const fn millis(self) -> i64 {
        self.minutes() * 60_000
    }
}

impl WindowLength {
    pub const fn bars(self) -> Option<NonZeroUsize> {
        match self {
            Self::Bars(bars) => Some(bars),
            Self::Time(_) => None,
        }
    }

    pub const fn minutes(self) -> Option<i64> {
        match self {
            Self::Bars(_) => None,
            Self::Time(length) => Some(length.minutes()),
        }
    }
}

impl fmt::Display for WindowLength {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Bars(bars) => write!(f, "{bars}"),
            Self::Time(TimeLength { minutes, unit }) => write!(f, "{}{}", minutes / unit.0, unit.1),
        }
    }
}
