//! Local dates and times of day.

use jiff::civil::{self, Date};

pub fn add_days(date: Date, days: i64) -> Date {
    date.saturating_add(jiff::SignedDuration::from_hours(24 * days))
}

/// `HH:MM`. Zero seconds are accepted too, since TOML's own times have them.
pub fn time_of_day(text: &str) -> Result<civil::Time, String> {
    let read = || match text.trim().split(':').collect::<Vec<_>>()[..] {
        [hour, minute] | [hour, minute, "00"] if minute.len() == 2 => {
            civil::Time::new(hour.parse().ok()?, minute.parse().ok()?, 0, 0).ok()
        }
        _ => None,
    };
    read().ok_or_else(|| "expected a time of day from 00:00 to 23:59".into())
}
