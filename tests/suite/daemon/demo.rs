//! `vwapd demo`.

use std::fmt::Write;
use std::process::Command;

use tempfile::TempDir;
use vwapd::internal::mock::Market;

use super::*;
use crate::support::exchange::time;
use crate::support::process::{Process, eventually, http_get, vwapd};
use crate::support::rows::{self, Recipe};

const START: &str = "2025-03-03T08:00:00Z";

fn demo(arguments: &[&str]) -> Command {
    let mut command = vwapd();
    command.arg("demo").args(arguments).args(["--listen", "127.0.0.1:0"]);
    command
}

async fn output_of(command: &mut Command) -> String {
    let mut process = Process::spawn(command);
    assert!(process.exit().await.success());
    process.log()
}

fn bars(seed: u64, from: &str, to: &str) -> Vec<Candle> {
    let span = Span::new(Minute::containing(time(from)), Minute::containing(time(to)));
    Market::synthetic(seed, [BTC]).candles(BTC, span).collect()
}

fn sqlite_in(folder: &TempDir) -> String {
    format!("sqlite://{}", folder.path().join("named.db").display())
}

#[tokio::test]
async fn it_shows_rows_stops_and_touches_nothing_that_the_environment_names() {
    let folder = TempDir::new().unwrap();
    let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut command = demo(&["--minutes", "3", "--speed", "600", "--symbols", BTC]);
    command.current_dir(&folder).env("TMPDIR", folder.path());
    command.env("DATABASE_URL", sqlite_in(&folder)).env("VWAPD_DATABASE__URL", sqlite_in(&folder));
    command.env("ALL_PROXY", format!("http://{}", proxy.local_addr().unwrap()));

    let output = output_of(&mut command).await;
    assert!(output.starts_with("SYNTHETIC"), "{output}");
    let last = output.lines().rfind(|line| line.contains(BTC)).unwrap();
    assert!(last.contains("T08:02:00Z") && last.ends_with(" 483"), "{output}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn a_named_database_gets_the_seeds_rows_under_a_prefix() {
    let folder = TempDir::new().unwrap();
    let url = sqlite_in(&folder);
    let mut command = demo(&["--minutes", "5", "--speed", "6000", "--seed", "9", "--start", START]);
    output_of(command.args(["--symbols", "btcusdt", "--database", &url])).await;

    let bars = bars(9, "2025-03-03T00:00:00Z", "2025-03-03T08:05:00Z");
    let expected = Recipe::default().rows("DEMO:BTCUSDT", &bars, time(START));
    rows::compare(&rows::read(&url, &["DEMO:BTCUSDT", BTC]).await.unwrap(), &expected).unwrap();
}

#[tokio::test]
async fn a_file_is_played_to_its_end_across_a_night() {
    let evening = bars(2, "2025-03-03T20:40:00Z", "2025-03-03T21:00:00Z");
    let bars = [evening, bars(2, "2025-03-04T14:30:00Z", "2025-03-04T14:36:00Z")].concat();
    let mut csv = String::from("time,open,high,low,close,volume\n");
    for Candle { time, open, high, low, close, volume, .. } in &bars {
        writeln!(csv, "{time},{open},{high},{low},{close},{volume}").unwrap();
    }
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("acme.csv");
    let url = sqlite_in(&folder);
    std::fs::write(&path, csv).unwrap();

    let output =
        output_of(demo(&["--speed", "600", "--database", &url]).arg("--csv").arg(path)).await;
    assert!(output.starts_with("REPLAY"), "{output}");
    let expected = Recipe::default().rows("DEMO:ACME", &bars, bars[0].time);
    rows::compare(&rows::read(&url, &["DEMO:ACME"]).await.unwrap(), &expected).unwrap();
}

#[tokio::test]
async fn a_taken_port_gives_way_to_a_free_one_with_hours_of_chart() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let mut process =
        Process::spawn(vwapd().args(["demo", "--symbols", "1", "--listen", &address]));
    let url = process.url_after("Chart:").await;
    assert!(!url.ends_with(&address));
    eventually(async || {
        let (_, body) = http_get(&format!("{url}/api/v1/series?symbol={BTC}")).await;
        let series: serde_json::Value = serde_json::from_str(&body).unwrap();
        series["points"].as_array().filter(|points| points.len() >= 480).map(drop).ok_or(body)
    })
    .await;
    process.signal("INT");
    assert!(process.exit().await.success());
}

#[tokio::test]
async fn the_exchange_alone_prints_a_config_that_a_daemon_runs_on() {
    let mut exchange = Process::spawn(&mut demo(&["--exchange-only", "--symbols", "2"]));
    exchange.logs(r#"rest_url = "http://127.0.0.1:"#).await;
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("vwapd.toml");
    let url = sqlite_in(&folder);
    std::fs::write(&path, exchange.log()).unwrap();

    let mut run = vwapd();
    run.env("DATABASE_URL", &url).env("VWAPD_HTTP__LISTEN", "127.0.0.1:0");
    let _daemon = Process::spawn(run.args(["run", "--config"]).arg(path));
    eventually(async || {
        let rows = rows::read(&url, &[BTC, ETH]).await?;
        let live = rows.iter().filter(|row| row.complete && row.source == "websocket_1min");
        (live.count() == 4).then_some(()).ok_or(format!("{rows:?}"))
    })
    .await;
    assert!(exchange.terminate().await.success());
}

#[test]
fn bad_arguments_are_explained() {
    for (arguments, cause) in [
        (["--speed", "0"], "from 0.1"),
        (["--symbols", "0"], "from 1 to"),
        (["--symbols", "A,,B"], "empty name"),
        (["--csv", "absent.csv"], "cannot play absent.csv"),
        (["--start", "1971-01-01T00:00Z"], "too far from today"),
        (["--database", "mysql://127.0.0.1/x"], "postgres://"),
    ] {
        let output = demo(&arguments).args(["--minutes", "0"]).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(cause), "{arguments:?}: {message}");
    }
}
