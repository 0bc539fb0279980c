//! What `calc` prints, and where.

use std::fs;
use std::io::{Read, Write};
use std::process::Stdio;

use super::{calc, flat};
use crate::support::process::vwapd;

fn four_bars() -> String {
    flat(&[
        ("1706695200", 10, 1),
        ("1706695260", 20, 3),
        ("1706695320", 30, 1),
        ("1706695380", 40, 2),
    ])
}

#[test]
fn the_columns_and_a_worked_example() {
    let run = calc(four_bars(), "--rolling 3");
    let mut lines = run.output.lines();
    let header = "time,vwap,vwap_upper_1sd,vwap_upper_2sd,vwap_lower_1sd,vwap_lower_2sd,position,bars_in_day,rolling_vwap";
    assert_eq!(lines.next(), Some(header));
    assert_eq!(lines.next(), Some("2024-01-31T10:00:00Z,10.0,10.0,10.0,10.0,10.0,at,1,"));
    assert_eq!(run.column("vwap"), ["10.0", "17.5", "20.0", "25.714285714285715"]);
    assert_eq!(run.column("rolling_vwap"), ["", "", "20.0", "28.333333333333332"]);
}

#[test]
fn band_methods_and_extra_bands() {
    let bars = flat(&[("1706695200", 100, 1), ("1706695260", 110, 3)]);
    for (method, sigma) in [("weighted", 4.330_127), ("running", 2.165_064)] {
        let line = &calc(&bars, &format!("--bands {method} --extra-bands 2.5")).lines()[1];
        for (column, multiple) in
            [("upper_1", 1.0), ("lower_2", -2.0), ("upper_2.5", 2.5), ("lower_2.5", -2.5)]
        {
            let band: f64 = line[&format!("vwap_{column}sd")].parse().unwrap();
            assert!((band - 107.5 - multiple * sigma).abs() < 1e-5, "{method} {column}: {band}");
        }
    }
}

#[test]
fn anchors_reset_at_their_own_times() {
    let bars = flat(&[
        ("2024-05-31 09:29", 10, 1),
        ("2024-05-31 09:30", 20, 1),
        ("2024-05-31 15:59", 30, 1),
        ("2024-05-31 16:00", 40, 1),
        ("2024-06-01 10:00", 50, 1),
        ("2024-06-03 10:00", 60, 1),
    ]);
    let run = calc(
        bars,
        "--timezone America/New_York --anchor rth,week,month --anchor news=2024-05-31T20:00Z",
    );
    assert_eq!(run.column("vwap"), ["10.0", "15.0", "20.0", "25.0", "50.0", "60.0"]);
    assert_eq!(run.column("vwap_rth"), ["", "20.0", "25.0", "", "50.0", "60.0"]);
    assert_eq!(run.column("vwap_week"), ["10.0", "15.0", "20.0", "25.0", "30.0", "60.0"]);
    assert_eq!(run.column("vwap_month"), ["10.0", "15.0", "20.0", "25.0", "50.0", "55.0"]);
    assert_eq!(run.column("vwap_news"), ["", "", "", "40.0", "45.0", "50.0"]);
}

#[test]
fn json_lines_hold_the_same_values_as_csv() {
    let csv = calc(four_bars(), "").lines();
    let json = calc(four_bars(), "--format jsonl").output;
    assert_eq!(json.lines().count(), csv.len());
    for (line, cells) in json.lines().zip(csv) {
        let object: serde_json::Map<_, _> = serde_json::from_str(line).unwrap();
        let as_cell =
            |value: serde_json::Value| value.to_string().replace("null", "").replace('"', "");
        assert_eq!(cells, object.into_iter().map(|(key, value)| (key, as_cell(value))).collect());
    }
}

const TWO_SYMBOLS: &str = "symbol,time,open,high,low,close,volume
A,1706695200,10,10,10,10,1
\"=B,1\",1706695200,50,50,50,50,1
a,1706695260,20,20,20,20,1
";

#[test]
fn several_symbols_are_counted_apart_and_stay_text() {
    let run = calc(TWO_SYMBOLS, "");
    assert_eq!(run.column("vwap"), ["10.0", "50.0", "15.0"]);
    assert_eq!(run.column("symbol"), ["A", "'=B,1", "A"]);
}

#[test]
fn an_output_file_has_what_standard_output_would_and_survives_a_failure() {
    let folder = tempfile::tempdir().unwrap();
    let target = folder.path().join("out.csv");
    let flags = format!("-o {}", target.display());
    let late_bar = many_bars(5000) + "1600000020,1,1,1,1,1\n";
    for text in [&late_bar, TWO_SYMBOLS, &four_bars()] {
        assert_eq!(calc(text, &flags).code, Some(0));
        assert_eq!(fs::read_to_string(&target).unwrap(), calc(text, "").output);
    }
    assert_eq!(calc(four_bars() + "oops", &flags).code, Some(1));
    assert_eq!(fs::read_to_string(&target).unwrap(), calc(four_bars(), "").output);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);

    fs::write(&target, four_bars()).unwrap();
    assert!(super::calc_file(&target, &flags).messages.contains("would replace the input"));
    assert_eq!(fs::read_to_string(&target).unwrap(), four_bars());
}

fn many_bars(count: i64) -> String {
    let row = |index: i64| format!("{},5,7,4,6,{}\n", 1_700_000_040 + 60 * index, 1 + index % 9);
    flat(&[]) + &(0..count).map(row).collect::<String>()
}

/// Feeds `calc` from a pipe and reads `bytes` of its output, which leaves it waiting to write the rest.
fn read_some(input: &str, bytes: u64) -> std::process::Child {
    let piped = Stdio::piped;
    let mut child =
        vwapd().arg("calc").stdin(piped()).stdout(piped()).stderr(piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let mut output = child.stdout.as_mut().unwrap().take(bytes);
    assert_eq!(std::io::copy(&mut output, &mut std::io::sink()).unwrap(), bytes);
    child
}

#[test]
fn a_reader_that_has_seen_enough_is_no_error() {
    let mut child = read_some(&many_bars(20_000), 100);
    drop(child.stdout.take());
    let done = child.wait_with_output().unwrap();
    assert_eq!((done.status.code(), &done.stderr[..]), (Some(0), &b""[..]));
}

#[test]
#[cfg(target_os = "linux")]
fn memory_stays_flat_for_sorted_input() {
    let peak_kib = |bars: i64| -> u64 {
        // A line has about 115 bytes.
        let mut child = read_some(&many_bars(bars), bars.unsigned_abs() * 100);
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse().unwrap()
    };
    // Holding the further bars would take 14 MB.
    let short = peak_kib(50_000);
    let long = peak_kib(300_000);
    assert!(long < short + 6000, "{short} KiB, then {long} KiB");
}

#[test]
fn a_session_of_minute_bars_that_lacks_minutes_is_noted() {
    let at_minutes = |minutes: &[i64]| {
        let stamps = Vec::from_iter(minutes.iter().map(|it| (1_706_695_200 + 60 * it).to_string()));
        flat(&Vec::from_iter(stamps.iter().map(|stamp| (stamp.as_str(), 10, 1))))
    };
    let holes = at_minutes(&[0, 1, 4, 6, 1440, 1441, 2880, 2882]);
    let note = "first and last bars: 4, in sessions: 2, the first at 2024-01-31T10:02:00Z";
    // The flags choose each way of calculating.
    for flags in ["", "--rolling 1h", "-o /dev/null --format parquet"] {
        let messages = calc(&holes, flags).messages;
        assert!(messages.contains(note), "{flags}: {messages}");
    }
    // Neither the night between two sessions nor a gap among 5-minute bars lacks a 1-minute bar.
    for minutes in [&[0, 1, 1440, 1441], &[0, 5, 10, 20]] {
        assert_eq!(calc(at_minutes(minutes), "").messages, "");
    }
}
