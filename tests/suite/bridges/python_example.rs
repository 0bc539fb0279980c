//! `examples/bridge.py` serves a CSV file to the built binary.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;
use vwapd::internal::mock::Market;
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{BridgeFeed, in_repository, python};
use crate::support::exchange::time;
use crate::support::process::{Process, http_get};
use crate::support::rows::Recipe;

/// The bridge's folder, with its file of bars and its clock.
struct Files(TempDir);

impl Files {
    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn append(&self, text: &str) {
        let file = std::fs::File::options().create(true).append(true).open(self.path("DEMO.csv"));
        file.unwrap().write_all(text.as_bytes()).unwrap();
    }

    /// Replaces the file in one step, so that the bridge never reads half of it.
    fn set_clock(&self, now: Time) {
        std::fs::write(self.path("next-clock"), now.seconds().to_string()).unwrap();
        std::fs::rename(self.path("next-clock"), self.path("clock")).unwrap();
    }
}

fn csv_lines(bars: &[Candle]) -> String {
    let line = |bar: &Candle| {
        let Candle { open, high, low, close, volume, .. } = bar;
        format!("{},{open},{high},{low},{close},{volume}\n", bar.time.to_jiff())
    };
    bars.iter().map(line).collect()
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn the_sample_file_passes_the_check() {
    let files = Files(TempDir::new().unwrap());
    let sample = python().arg(in_repository("examples/sample_bars.py")).output().unwrap();
    files.append(&String::from_utf8(sample.stdout).unwrap());
    let mut command = python();
    command.arg(in_repository("examples/bridge.py")).arg(files.path("DEMO.csv")).arg("0");
    let bridge = Process::spawn(&mut command);

    let feed = BridgeFeed::new(&bridge, &["DEMO"], "").await;
    let address = bridge.url_after("Running on").await.replace("http://", "");
    let example = std::fs::read_to_string(in_repository("examples/bridge.toml")).unwrap();
    assert_eq!(example.matches("://127.0.0.1:8000").count(), 2);
    let config = example.replace("127.0.0.1:8000", &address);
    let config = format!("database.url = {:?}\n{config}", feed.database_url());
    std::fs::write(feed.folder.path().join("vwapd.toml"), config).unwrap();
    assert!(feed.spawn(&["check", "--connect"]).exit().await.success());
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn bars_are_served_once_their_minutes_end_and_the_file_has_them() {
    let midnight = Minute::containing(time("2025-03-03T00:00:00Z"));
    let late_in = |minute: i64| (midnight + minute).start() + Duration::from_secs(30);
    let mut market = Market::synthetic(1, ["DEMO"]);
    market.remove("DEMO", Span::new(midnight + 10, midnight + 13));
    let bars = |start: i64, end: i64| {
        Vec::from_iter(market.candles("DEMO", Span::new(midnight + start, midnight + end)))
    };
    let rows_before = |end| Recipe::default().rows("DEMO", &bars(-60, end), midnight.start());

    let files = Files(TempDir::new().unwrap());
    files.append("time,open,high,low,close,volume\n");
    files.append(&csv_lines(&bars(-60, 32)));
    files.set_clock(late_in(30));
    let mut command = python();
    command.arg(in_repository("tests/suite/bridges/with_clock.py")).arg(files.path("clock"));
    command.arg(in_repository("examples/bridge.py")).arg(files.path("DEMO.csv")).arg("0");
    let bridge = Process::spawn(&mut command);
    let feed = BridgeFeed::new(&bridge, &["DEMO"], "").await;
    let daemon = feed.spawn(&["run"]);
    feed.stores(&rows_before(30)).await;

    for minute in [31, 32] {
        files.set_clock(late_in(minute));
        feed.stores(&rows_before(minute)).await;
    }
    daemon.metric_reaches(r#"outcome="new""#, 1.0).await;

    // The file's writer is late, and has written only a part of the next line.
    let next_line = csv_lines(&bars(32, 33));
    let (written, rest) = next_line.split_at(next_line.len() - 2);
    files.append(written);
    files.set_clock(late_in(33));
    let url = bridge.url_after("Running on").await;
    let range = "from=2025-03-02T00:00:00Z&to=2025-03-03T00:33:00Z";
    let (_, reply) = http_get(&format!("{url}/bars?symbol=DEMO&{range}")).await;
    let reply: Value = serde_json::from_str(&reply).unwrap();
    assert_eq!(reply["from"], json!("2025-03-02T23:00:00+00:00"));
    assert_eq!(reply["through"], json!("2025-03-03T00:32:00+00:00"));

    files.append(rest);
    feed.stores(&rows_before(33)).await;
    assert_eq!(http_get(&format!("{url}/bars?symbol=OTHER&{range}")).await.0, 404);
}
