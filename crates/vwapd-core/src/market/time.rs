//! Instants and minutes, as types so that units cannot be mixed up.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

const MILLIS_PER_MINUTE: i64 = 60_000;
/// 9000-01-01, which leaves calendar arithmetic room before year 9999.
const LIMIT_MILLIS: i64 = 221_845_392_000_000;
/// 1900-01-01.
const FLOOR_MILLIS: i64 = -2_208_988_800_000;

/// An instant, in milliseconds since the Unix epoch.
///
/// ```
/// use vwapd_core::Time;
/// assert_eq!(Time::from_seconds(60).to_string(), "1970-01-01T00:01:00Z");
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// The instant this many milliseconds after the Unix epoch.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    /// The instant this many seconds after the Unix epoch.
    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    /// Milliseconds since the Unix epoch.
    pub const fn millis(self) -> i64 {
        self.0
    }

    /// Whole seconds since the Unix epoch, rounded down.
    pub const fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// Whether calendars can place this instant: from 1900 to 8999.
    #[doc(hidden)]
    pub const fn is_in_calendar(self) -> bool {
        FLOOR_MILLIS <= self.0 && self.0 < LIMIT_MILLIS
    }

    /// From 1990 to 2199. A stamp read in the wrong unit falls far outside.
    #[doc(hidden)]
    pub const fn is_plausible_for_a_venue(self) -> bool {
        631_152_000_000 <= self.0 && self.0 < 7_258_118_400_000
    }

    /// How long after `earlier` this is, or zero if it is not after it.
    #[doc(hidden)]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }

    #[doc(hidden)]
    pub fn from_jiff(timestamp: jiff::Timestamp) -> Self {
        Self(timestamp.as_millisecond())
    }

    /// Clamped to the calendar's range.
    #[doc(hidden)]
    pub fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_millisecond(self.0.clamp(FLOOR_MILLIS, LIMIT_MILLIS))
            .unwrap_or_default()
    }
}

fn whole_millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(whole_millis(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;
    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(whole_millis(duration)))
    }
}

/// RFC 3339 in UTC.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_in_calendar() {
            self.to_jiff().fmt(f)
        } else {
            write!(f, "{} ms after 1970", self.0)
        }
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A minute, counted from the Unix epoch. With a symbol, it identifies a bar.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Minute(pub i64);

impl Minute {
    /// The minute that `time` lies in.
    pub const fn containing(time: Time) -> Self {
        Self(time.0.div_euclid(MILLIS_PER_MINUTE))
    }

    /// The first minute that starts at or after `time`.
    pub const fn at_or_after(time: Time) -> Self {
        Self::containing(Time(time.0.saturating_add(MILLIS_PER_MINUTE - 1)))
    }

    pub const fn start(self) -> Time {
        Time(self.0.saturating_mul(MILLIS_PER_MINUTE))
    }

    /// The start of the next minute.
    pub const fn end(self) -> Time {
        Self(self.0 + 1).start()
    }
}

impl Add<i64> for Minute {
    type Output = Self;
    fn add(self, minutes: i64) -> Self {
        Self(self.0 + minutes)
    }
}

impl Sub<i64> for Minute {
    type Output = Self;
    fn sub(self, minutes: i64) -> Self {
        Self(self.0 - minutes)
    }
}

impl Sub for Minute {
    type Output = i64;
    fn sub(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }
}

impl fmt::Display for Minute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.start().fmt(f)
    }
}

impl fmt::Debug for Minute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn minutes_round_towards_the_past_or_the_future() {
        let time = Time::from_millis(-1);
        assert_eq!(Minute::containing(time), Minute(-1));
        assert_eq!(Minute::at_or_after(time), Minute(0));
        assert_eq!(Minute::at_or_after(Time::from_seconds(60)), Minute(1));
    }

    #[test]
    fn extreme_stamps_print_and_convert_without_overflow() {
        let time = Time::from_seconds(i64::MAX);
        assert_eq!(time.to_string(), "9223372036854775807 ms after 1970");
        assert_eq!(Minute::at_or_after(time).end(), time);
    }
}
