//! Reads time stamps. The parser is private, so each stamp goes into a row of an otherwise sound file.
//!
//! The first line holds options. Each further line is a stamp, or a date, a tab and a time of day.

#![no_main]

use libfuzzer_sys::fuzz_target;
use vwapd_core::Time;
use vwapd_files::ReadOptions;
use vwapd_fuzz::{files, split_settings};

fuzz_target!(|input: &[u8]| {
    let (settings, stamps) = split_settings(input);
    let stamps = String::from_utf8_lossy(stamps);
    let Some(times) = read_times(&stamps, &files::options(settings)) else { return };

    // The reader must get the same instants back from the form in which vwapd prints them.
    let printed: String = times.iter().map(|time| format!("{time}\n")).collect();
    let read_again = read_times(&printed, &ReadOptions::default());
    assert_eq!(read_again, Some(times), "{printed}");
});

fn read_times(stamps: &str, options: &ReadOptions) -> Option<Vec<Time>> {
    let has_date_column = stamps.lines().next()?.contains('\t');
    let mut table = String::from(if has_date_column { "date\t" } else { "" });
    table.push_str("time\topen\thigh\tlow\tclose\tvolume\n");
    for stamp in stamps.lines() {
        table.push_str(stamp);
        table.push_str("\t2\t4\t1\t3\t5\n");
    }
    let candles = files::read_checked(table.as_bytes(), options)?;
    let times: Vec<Time> = candles.iter().map(|candle| candle.time).collect();
    (!times.is_empty()).then_some(times)
}
