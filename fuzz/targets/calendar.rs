//! Reads a calendar file, writes it back, and cuts time into sessions around its first dates.

#![no_main]

use std::convert::Infallible;
use std::time::Duration;

use jiff::civil::Date;
use libfuzzer_sys::fuzz_target;
use vwapd_core::vwap::{AnchorKind, Calendar, LONGEST_SESSION_DAYS, TradingDays, parse, spell};

/// A session may be longer than its days by a clock change.
const LONGEST_SESSION: Duration = Duration::from_hours(24 * LONGEST_SESSION_DAYS as u64 + 2);

fuzz_target!(|text: &str| {
    let Ok(trading_days) = read(text) else { return };
    let written = write(&trading_days);
    let read_again = read(&written).unwrap();
    assert_eq!(write(&read_again), written);

    let zone = parse::zone("America/New_York").unwrap();
    let start = jiff::civil::time([0, 2, 17][text.len() % 3], 0, 0, 0);
    let calendar = Calendar { zone, start, trading_days };
    for line in written.lines().skip(1).take(4) {
        let date: Date = line[..10].parse().unwrap();
        assert_eq!(read_again.is_open(date), calendar.trading_days.is_open(date));
        check_sessions(&calendar, date);
    }
});

fn read(text: &str) -> Result<TradingDays, String> {
    parse::trading_days("file", |_| Ok::<_, Infallible>(text.to_owned()))
}

fn write(trading_days: &TradingDays) -> String {
    let TradingDays::Listed(list) = trading_days else { panic!("a file must give a list") };
    spell::date_list(list)
}

/// Asserts that the session of `date` meets the next session, and that each anchor has a period.
fn check_sessions(calendar: &Calendar, date: Date) {
    let session = calendar.session_on(date);
    let period = session.period;
    assert!(calendar.trading_days.is_open(session.date), "{session:?}");
    assert!(period.start < period.end, "{session:?}");
    assert!(period.end.since(period.start) <= LONGEST_SESSION, "{session:?}");
    assert_eq!(calendar.session_at(period.end).period.start, period.end);

    for kind in [AnchorKind::RegularHours, AnchorKind::Week, AnchorKind::Month, AnchorKind::Year] {
        let anchored = kind.period_from(calendar, period.start);
        assert!(anchored.start <= anchored.end, "{kind:?} gives {anchored:?}");
    }
}
