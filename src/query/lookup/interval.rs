//! This file defines bar lengths, and joins 1-minute bars into longer bars.

use std::str::FromStr;

use vwapd_core::market::{Candle, Minute, Time};

const LONGEST_MINUTES: u32 = 3 * 1440;

/// The length of a bar, from a minute to three days. Bars are aligned to the Unix epoch, so days
/// are UTC days.
///
/// ```
/// use vwapd::Interval;
/// assert_eq!("4h".parse(), Interval::from_minutes(240));
/// assert!("1w".parse::<Interval>().is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Interval(u32);

/// The error for an interval that is out of range, or is not written like `5m`, `4h` or `1d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an interval is a number of minutes, hours or days from 1m to 3d, such as 15m")]
pub struct InvalidInterval;

impl Interval {
    /// One minute, which is the length of the bars that every source supplies.
    pub const MINUTE: Self = Self(1);

    /// Returns the interval of this many minutes, or an error unless `minutes` is from 1 to 4320.
    pub const fn from_minutes(minutes: u32) -> Result<Self, InvalidInterval> {
        if matches!(minutes, 1..=LONGEST_MINUTES) {
            Ok(Self(minutes))
        } else {
            Err(InvalidInterval)
        }
    }

    /// Returns the interval's length in minutes.
    pub const fn minutes(self) -> u32 {
        self.0
    }

    /// Returns the first minute of the bar that contains `minute`.
    pub(super) fn floor(self, minute: Minute) -> Minute {
        minute - minute.0.rem_euclid(self.0.into())
    }

    /// Joins 1-minute bars, which must be in order, into bars of this interval. A joined bar has a
    /// quote volume only if all of its 1-minute bars have a quote volume.
    pub(super) fn aggregate(self, minutes: &[Candle]) -> Vec<Candle> {
        let open_time = |candle: &Candle| -> Time { self.floor(candle.minute()).start() };
        let join = |mut all: Candle, next: &Candle| {
            all.high = all.high.max(next.high);
            all.low = all.low.min(next.low);
            all.close = next.close;
            all.volume += next.volume;
            all.quote_volume = all.quote_volume.zip(next.quote_volume).map(|(a, b)| a + b);
            all
        };
        let bar = |minutes: &[Candle]| {
            let mut bar = minutes[1..].iter().fold(minutes[0], join);
            bar.time = open_time(&bar);
            bar
        };
        minutes.chunk_by(|a, b| open_time(a) == open_time(b)).map(bar).collect()
    }
}

impl FromStr for Interval {
    type Err = InvalidInterval;

    fn from_str(text: &str) -> Result<Self, InvalidInterval> {
        let minutes = [('m', 1), ('h', 60), ('d', 1440)].into_iter().find_map(|(unit, minutes)| {
            text.strip_suffix(unit)?.parse::<u32>().ok()?.checked_mul(minutes)
        });
        Self::from_minutes(minutes.ok_or(InvalidInterval)?)
    }
}
