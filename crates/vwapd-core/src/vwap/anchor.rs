//! Anchors other than the daily session.

use jiff::civil::{self, Date};

use super::calendar::add_days;
use super::{Calendar, Period};
use crate::market::Time;

/// A named extra VWAP, stored as `vwap_NAME`.
#[derive(Clone, Debug, PartialEq)]
pub struct Anchor {
    pub name: String,
    pub kind: AnchorKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AnchorKind {
    /// The same local hours each day. An `end` at or before `start` lies on the next day.
    Hours { start: civil::Time, end: civil::Time },
    /// From the session dated Monday.
    Week,
    /// From the session dated the first.
    Month,
    /// From one instant, without reset.
    Since(Time),
}

impl AnchorKind {
    /// The period that contains `time`, or else the next one.
    pub fn period_from(&self, calendar: &Calendar, time: Time) -> Period {
        let sessions = |first: Date, last: Date| Period {
            start: calendar.session_on(first).period.start,
            end: calendar.session_on(last).period.end,
        };
        match *self {
            Self::Hours { start, end } => {
                let on = |date: Date| Period {
                    start: calendar.instant(date, start),
                    end: calendar.instant(add_days(date, i64::from(end <= start)), end),
                };
                let today = calendar.local_date(time);
                (-1..=1)
                    .map(|days| on(add_days(today, days)))
                    .find(|period| time < period.end)
                    .unwrap_or_else(|| on(add_days(today, 2)))
            }
            Self::Week => {
                let date = calendar.session_at(time).date;
                let monday = add_days(date, -i64::from(date.weekday().to_monday_zero_offset()));
                sessions(monday, add_days(monday, 6))
            }
            Self::Month => {
                let date = calendar.session_at(time).date;
                sessions(date.first_of_month(), date.last_of_month())
            }
            Self::Since(start) => Period { start, end: Time::from_millis(i64::MAX) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vwap::calendar::tests::{at, calendar};

    fn hours(start: &str, end: &str) -> AnchorKind {
        AnchorKind::Hours { start: start.parse().unwrap(), end: end.parse().unwrap() }
    }

    #[test]
    fn regular_hours_exclude_their_end() {
        let new_york = calendar("America/New_York", "00:00");
        let start = |time| hours("09:30", "16:00").period_from(&new_york, at(time)).start;
        assert_eq!(start("2025-10-31T19:59Z"), at("2025-10-31T13:30Z"));
        assert_eq!(start("2025-11-01T20:00Z"), at("2025-11-02T14:30Z"));
    }

    #[test]
    fn hours_may_cross_midnight() {
        let period =
            hours("22:00", "02:00").period_from(&Calendar::default(), at("2025-01-02T01:00Z"));
        assert_eq!(period, Period { start: at("2025-01-01T22:00Z"), end: at("2025-01-02T02:00Z") });
    }

    #[test]
    fn weeks_and_months_follow_evening_sessions() {
        let chicago = calendar("America/Chicago", "17:00");
        let start = |kind: AnchorKind| kind.period_from(&chicago, at("2022-01-24T03:00Z")).start;
        assert_eq!(start(AnchorKind::Week), at("2022-01-23T23:00Z"));
        assert_eq!(start(AnchorKind::Month), at("2021-12-31T23:00Z"));
    }
}
