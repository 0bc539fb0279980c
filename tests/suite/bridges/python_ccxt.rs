//! The ccxt bridge, with the real ccxt, reads the mocks of the built-in venues.

use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;
use vwapd::internal::mock::{Exchange, HttpReply, Market, RestFault};
use vwapd_core::market::Span;

use super::{BridgeFeed, in_repository, python};
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, http_get};
use crate::support::rows::Row;
use crate::venues::cast;

const KEY: &str = "key-of-the-bridge";
const CCXT_SYMBOLS: [&str; 2] = ["BTC/USDT", "ETH/USDT"];

fn start_bridge(venue: &str, exchange: &Exchange, folder: &Path, options: &[&str]) -> Process {
    let mut python = python();
    python.env("PYTHONPATH", in_repository("bridges/ccxt")).current_dir(folder);
    python.arg(in_repository("tests/suite/bridges/ccxt_on_loopback.py"));
    python.args([&exchange.address().to_string(), "ccxt.json", venue]).args(options);
    Process::spawn(&mut python)
}

/// Two pairs, of which the second has had quiet minutes. The session so far fills three pages.
async fn rig_with_quiet_minutes(venue: &'static str) -> Rig {
    let symbols = match venue {
        "okx" => ["BTC-USDT", "ETH-USDT"],
        "gate" => ["BTC_USDT", "ETH_USDT"],
        _ => ["BTCUSDT", "ETHUSDT"],
    };
    let market = Market::synthetic(4, symbols);
    let exchange = cast::exchange(venue, market, time("2025-03-03T04:10:50Z")).await;
    let present = exchange.minute();
    exchange.market().remove(symbols[1], Span::new(present - 170, present - 150));
    cast::rig(exchange, venue, &symbols)
}

fn with_ccxt_symbols(rig: &Rig, mut rows: Vec<Row>) -> Vec<Row> {
    for row in &mut rows {
        let index = rig.symbols.iter().position(|symbol| *symbol == row.symbol).unwrap();
        row.symbol = CCXT_SYMBOLS[index].into();
    }
    rows
}

#[test]
#[ignore = "needs TEST_PYTHON"]
fn the_rows_equal_those_of_the_built_in_venues() {
    cast::for_each(["bybit", "okx", "gate"], async |venue| {
        let rig = rig_with_quiet_minutes(venue).await;
        let exchange = &rig.exchange;
        let key_file = rig.folder.path().join("key");
        std::fs::write(&key_file, format!("{KEY}\n")).unwrap();
        let mut bridge = start_bridge(venue, exchange, rig.folder.path(), &["--key-file", "key"]);
        let feed =
            BridgeFeed::new(&bridge, &CCXT_SYMBOLS, &format!("key_file = {key_file:?}")).await;
        let settled = async || feed.stores(&with_ccxt_symbols(&rig, rig.expected())).await;
        let daemon = feed.spawn(&["run"]);
        rig.subscribed().await;
        settled().await;

        let streamed = daemon.metric(r#"outcome="new""#).await;
        for _ in 0..2 {
            exchange.advance(1).await;
            settled().await;
        }
        daemon.metric_reaches(r#"outcome="new""#, streamed + 2.0).await;

        // The last frame of a minute is lost, so ccxt keeps a stale candle.
        exchange.faults().unfinished_symbols.insert(rig.symbols[0].as_str().into());
        exchange.advance(1).await;
        settled().await;

        exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
        exchange.drop_connections();
        bridge.logs("the exchange is lost").await;
        exchange.advance(3).await;
        exchange.faults().clear();
        rig.subscribed().await;
        exchange.advance(1).await;
        settled().await;
        assert!(daemon.metric("vwapd_reconnects_total").await >= 1.0);
        assert_eq!(daemon.metric("vwapd_bad_frames_total").await, 0.0);

        let _built_in = rig.start();
        feed.stores(&with_ccxt_symbols(&rig, rig.settled().await)).await;

        let url = bridge.url_after("Running on").await;
        assert_eq!(http_get(&format!("{url}/symbols")).await.0, 401);
        assert!(bridge.terminate().await.success());
        let log = bridge.log();
        assert!(!log.contains(KEY) && !log.contains("Traceback"), "{log}");
    });
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn bars_admits_a_short_history_and_passes_failures_on() {
    let market = Market::synthetic(4, ["BTC/USD"]);
    let exchange = cast::exchange("kraken", market, time("2025-03-03T13:00:50Z")).await;
    let folder = TempDir::new().unwrap();
    let bridge = start_bridge("kraken", &exchange, folder.path(), &[]);
    let url = bridge.url_after("Running on").await;
    let range = "from=2025-03-03T00:00:00Z&to=2025-03-03T01:10:00Z";
    let bars = async |symbol: &str| http_get(&format!("{url}/bars?symbol={symbol}&{range}")).await;

    // Kraken serves its newest 720 minutes, whichever minutes were asked for.
    let reply: Value = serde_json::from_str(&bars("BTC/USD").await.1).unwrap();
    assert_eq!(reply["from"], json!("2025-03-03T01:00:00Z"));
    assert_eq!(reply["through"], json!("2025-03-03T01:10:00Z"));
    assert_eq!(reply["bars"].as_array().unwrap().len(), 10);

    assert_eq!(bars("BTC/UDS").await.0, 404);
    assert_eq!(http_get(&format!("{url}/bars?symbol=BTC/USD&from=today")).await.0, 400);

    let echo = HttpReply::new(503, KEY);
    exchange.faults().spoil_rest("OHLC", 1, RestFault::Reply(echo));
    let (status, body) = bars("BTC/USD").await;
    assert_eq!(status, 502);
    assert!(!body.contains(KEY) && !bridge.log().contains(KEY));

    let limited = cast::rate_limited("kraken").with_header("retry-after", 600);
    exchange.faults().spoil_rest("OHLC", 1, RestFault::Reply(limited));
    assert_eq!(bars("BTC/USD").await.0, 429);
    let requests = exchange.requests().len();
    assert_eq!(bars("BTC/USD").await.0, 429);
    assert_eq!(exchange.requests().len(), requests);
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn the_unit_tests_of_the_package_pass() {
    let mut python = python();
    python.args(["-m", "unittest", "discover", "--start-directory", "tests"]);
    let mut tests = Process::spawn(python.current_dir(in_repository("bridges/ccxt")));
    assert!(tests.exit().await.success());
}
