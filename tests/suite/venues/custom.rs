//! A user's own bridge in the running daemon: its optional parts, and what only `through` may prove.

use std::time::Duration;

use vwapd::Candle;
use vwapd::internal::mock::{HttpReply, Market, MockBinance, RestFault};
use vwapd_core::market::Span;

use super::cast;
use super::connect::{assert_says, outcome, run};
use super::dialects::{Bridge, KEY};
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, eventually, until, vwapd};
use crate::support::rows;

const NOW: &str = "2025-03-03T00:40:40Z";
const SYMBOL: &str = "ESH7";

pub async fn rig_at(bridge: Bridge, now: vwapd::Time) -> Rig {
    let symbols = &cast::symbols("custom")[..2];
    cast::rig(cast::start(bridge, Market::synthetic(4, symbols), now).await, "custom", symbols)
}

async fn rig(bridge: Bridge) -> Rig {
    rig_at(bridge, time(NOW)).await
}

fn bar_requests(rig: &Rig) -> Vec<String> {
    let targets = rig.exchange.requests().into_iter().map(|entry| entry.request.target);
    targets.filter(|target| target.starts_with("/bars")).collect()
}

/// Leaves the next whole minute of `SYMBOL` without trades.
fn leave_next_minute_quiet(rig: &Rig) {
    rig.exchange.market().remove(SYMBOL, Span::single(rig.exchange.minute() + 1));
}

/// Waits until the newest row of `SYMBOL` is as of the last minute, and returns whether it is complete.
async fn is_complete(rig: &Rig) -> bool {
    let newest = (rig.exchange.minute() - 1).start();
    rig.newest_row(SYMBOL, |row| row.time == newest).await.complete
}

#[tokio::test]
async fn rows_carry_the_source_and_the_key_reaches_both_addresses_and_no_log() {
    let mut rig = rig(Bridge { key: Some(KEY), page_size: 7, ..Bridge::default() }).await;
    std::fs::write(rig.folder.path().join("key"), format!("{KEY}\n")).unwrap();
    rig.extra_config = "key_file = 'key'".into();
    let daemon = rig.start_and_settle().await;
    rig.advance_and_settle(2).await;

    let first = "/bars?symbol=eur%2Fusd&from=2025-03-02T23:56:00Z&to=2025-03-03T00:40:00Z";
    assert!(bar_requests(&rig).contains(&first.into()), "{:?}", bar_requests(&rig));
    let (_, symbols) = daemon.get("/api/v1/symbols").await;
    assert!(symbols.contains(r#""venue":"mybroker""#) && !symbols.contains("custom"), "{symbols}");
    assert_eq!(daemon.metric(r#"venue="mybroker""#).await, 1.0);
    assert!(!daemon.log().contains(KEY));

    let renamed = std::fs::read_to_string(rig.write_config()).unwrap().replace("mybroker", "other");
    std::fs::write(rig.folder.path().join("other.toml"), renamed).unwrap();
    let mut backfill = vwapd();
    backfill.args(["backfill", "--config", "other.toml", "--from", "2025-03-03"]);
    let refusal = outcome(Process::spawn(backfill.current_dir(&rig.folder))).await;
    assert_says(&refusal, 1, &["are from mybroker"]);
}

#[tokio::test]
async fn through_makes_a_silent_minute_quiet_without_a_request() {
    let rig = rig(Bridge::default()).await;
    let _daemon = rig.start_and_settle().await;
    let requests = bar_requests(&rig).len();
    leave_next_minute_quiet(&rig);
    rig.advance_and_settle(3).await;
    assert_eq!(bar_requests(&rig).len(), requests);
}

#[tokio::test]
async fn without_through_neither_a_pong_nor_a_later_bar_makes_a_minute_quiet() {
    let rig = rig(Bridge { sends_through: false, ..Bridge::default() }).await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.faults().spoil_rest("/bars", usize::MAX, RestFault::Reset);
    leave_next_minute_quiet(&rig);
    rig.exchange.advance(4).await;
    assert!(!is_complete(&rig).await);
    rig.exchange.faults().clear();
    rig.settled().await;
}

#[tokio::test]
async fn a_through_proves_nothing_beside_an_unreadable_bar_or_from_the_future() {
    let rig = rig(Bridge { sends_through: false, ..Bridge::default() }).await;
    let daemon = rig.start_and_settle().await;
    rig.exchange.faults().spoil_rest("/bars", usize::MAX, RestFault::Reset);
    rig.advance_and_settle(1).await;
    let lost = rig.exchange.minute();
    let through = |minute| format!(r#"{{"type":"through","time":"{minute}"}}"#);
    rig.exchange.send_raw(through(lost + 9)).await;
    rig.exchange.faults().silent_symbols.insert(SYMBOL.into());
    rig.exchange.advance(1).await;
    rig.exchange.send_raw(format!(r#"[{},{{"type":"bar"}}]"#, through(lost + 1))).await;
    rig.exchange.faults().silent_symbols.clear();
    rig.exchange.advance(1).await;
    rig.exchange.send_raw(through(lost + 2)).await;
    assert!(!is_complete(&rig).await);
    daemon.logs("in a `bar` message, `symbol` is missing").await;
    rig.exchange.faults().clear();
    rig.settled().await;
}

#[tokio::test]
async fn a_bar_that_is_not_final_counts_in_an_incomplete_row_until_history_has_caught_up() {
    let rig = rig(Bridge { lag: 1, ..Bridge::default() }).await;
    let _daemon = rig.start();
    rig.subscribed().await;
    assert!(!rig.newest_row(SYMBOL, |_| true).await.complete);
    rig.advance_and_settle(1).await;

    let minute = rig.exchange.minute();
    rig.exchange.faults().silent_symbols.insert(SYMBOL.into());
    rig.exchange.skip_to(minute.end() + Duration::from_secs(40));
    let close = rig.exchange.market().candle(SYMBOL, minute).unwrap().close;
    let bar = serde_json::json!({
        "type": "bar", "symbol": SYMBOL, "time": minute.to_string(), "final": false,
        "open": close, "high": close, "low": close, "close": close, "volume": 1e18,
    });
    rig.exchange.send_raw(bar.to_string()).await;
    assert!(!is_complete(&rig).await);
    assert!((rig.newest_row(SYMBOL, |_| true).await.values[0] / close - 1.0).abs() < 1e-4);
    rig.exchange.faults().clear();
    rig.exchange.drop_connections();
    until("a new connection", || rig.exchange.handshakes().len() > 1).await;
    rig.subscribed().await;
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn without_history_a_gap_stays_until_it_is_imported_and_quiet_minutes_survive_a_restart() {
    let bridge = Bridge { has_history: false, has_list: false, ..Bridge::default() };
    let mut rig = rig_at(bridge, time("2025-03-02T23:52:40Z")).await;
    rig.symbols.truncate(1);
    rig.extra_config = "history = 'none'".into();
    let mut daemon = rig.start();
    rig.subscribed().await;
    daemon.logs("no history before").await;
    rig.exchange.advance(7).await;
    assert!(!is_complete(&rig).await);

    let midnight = rig.exchange.minute() + 1;
    rig.exchange.market().remove(SYMBOL, Span::new(midnight + 1, midnight + 3));
    rig.exchange.advance(5).await;
    assert!(is_complete(&rig).await);
    assert!(daemon.terminate().await.success());

    let gap = rig.exchange.minute();
    rig.exchange.advance(1).await;
    let _daemon = rig.start();
    rig.subscribed().await;
    rig.exchange.advance(2).await;
    assert!(!is_complete(&rig).await);

    let bar = rig.exchange.market().candle(SYMBOL, gap).unwrap();
    let [open, high, low, close] = bar.prices();
    let header = "time,open,high,low,close,volume";
    let file = format!("{header}\n{gap},{open},{high},{low},{close},{}\n", bar.volume);
    std::fs::write(rig.folder.path().join("gap.csv"), file).unwrap();
    assert_says(&run(&rig, "import", "gap.csv --symbol ESH7").await, 0, &[]);
    let today = |row: &rows::Row| row.date == "2025-03-03";
    let expected = Vec::from_iter(rig.expected().into_iter().filter(today));
    eventually(async || {
        rows::compare(&Vec::from_iter(rig.stored().await.into_iter().filter(today)), &expected)
    })
    .await;
    assert_eq!(bar_requests(&rig), [""; 0]);
}

#[tokio::test]
async fn patterns_need_the_list_and_history_reaches_only_as_far_as_the_config_says() {
    let mut listed = rig(Bridge::default()).await;
    listed.exchange.market().list("*", listed.exchange.minute());
    listed.symbols = vec!["*".into()];
    listed.extra_config = "history = '10m'".into();
    let _daemon = listed.start();
    assert!(!is_complete(&listed).await);
    until("a subscription", || !listed.exchange.subscriptions().is_empty()).await;
    until("its message", || !listed.exchange.messages().is_empty()).await;
    assert_eq!(
        listed.exchange.messages(),
        [r#"{"symbols":["ESH7","eur/usd"],"type":"subscribe"}"#]
    );
    assert!(bar_requests(&listed).iter().all(|it| it.contains("from=2025-03-03T00:31:00Z")));

    let mut unlisted = rig(Bridge { has_list: false, ..Bridge::default() }).await;
    unlisted.symbols.push("E*".into());
    let daemon = unlisted.start();
    unlisted.symbols.pop();
    unlisted.settled().await;
    daemon.logs("a pattern needs the instrument list").await;
}

#[tokio::test]
async fn a_bridge_that_misbehaves_harms_no_other_feed() {
    let bridge = rig_at(Bridge::default(), time("2025-03-09T00:40:40Z")).await;
    let market = Market::synthetic(1, ["BTCUSDT", "ETHUSDT"]);
    let exchange = cast::start(MockBinance::spot(), market, time(NOW)).await;
    let mut rig = cast::rig(exchange, "binance", &["BTCUSDT", "ETHUSDT"]);
    rig.extra_config = format!(
        "[[feeds]]\nvenue = 'custom'\nsource = 'bad'\nsymbols = {:?}\nws_url = '{}'\nrest_url = '{}'\n\
         [[composites]]\nsymbol = 'BOTH'\nmembers = ['BTCUSDT', 'ETHUSDT']",
        bridge.symbols, bridge.ws_url, bridge.rest_url
    );
    let outside = r#"{"bars":[{"time":"2020-01-01T00:00:00Z","open":1,"high":1,"low":1,"close":1,"volume":1}],"through":"2030-01-01T00:00:00Z"}"#;
    for fault in [RestFault::Truncated, RestFault::Reply(HttpReply::ok(outside))] {
        bridge.exchange.faults().spoil_rest("/bars", 1, fault);
    }
    bridge.exchange.faults().spoil_rest("/bars", usize::MAX, RestFault::Hang);
    let mut daemon = rig.start_and_settle().await;

    let nested = "[".repeat(100_000);
    let far = r#"{"type":"through","time":"9999-01-01T00:00:00Z"}"#;
    let huge = format!(r#"{{"type":"note","text":"{}"}}"#, "x".repeat(17 << 20));
    bridge.subscribed().await;
    for frame in ["", "\u{0}", "[1,null]", &nested, far, &huge] {
        bridge.exchange.send_raw(frame).await;
        rig.advance_and_settle(1).await;
    }
    daemon.logs("larger than 16 MiB").await;
    drop(bridge);
    rig.advance_and_settle(1).await;

    let newest = (rig.exchange.minute() - 1).start();
    rig.newest_row("BOTH", |row| row.time == newest && row.complete).await;
    let own = rows::read(&rig.database_url, &[SYMBOL]).await.unwrap();
    assert!(own.iter().all(|row| !row.complete));
    assert!(daemon.is_running() && !daemon.log().contains("panicked"));
}

/// Returns the `bar` message of `SYMBOL` for the bar, without `final`.
pub fn bar_message(bar: &Candle) -> String {
    let message = serde_json::json!({
        "type": "bar", "symbol": SYMBOL, "time": bar.minute().to_string(),
        "open": bar.open, "high": bar.high, "low": bar.low, "close": bar.close, "volume": bar.volume,
    });
    message.to_string()
}

#[tokio::test]
async fn a_correction_that_is_lost_with_the_connection_or_in_an_unreadable_frame_is_fetched() {
    let rig = rig(Bridge { sends_through: false, ..Bridge::default() }).await;
    let _daemon = rig.start_and_settle().await;
    let correct = || {
        let mut bar = rig.exchange.market().candle(SYMBOL, rig.exchange.minute() - 2).unwrap();
        bar.volume *= 3.0;
        rig.exchange.market().set(SYMBOL, bar);
    };
    rig.advance_and_settle(2).await;
    correct();
    rig.exchange.drop_connections();
    rig.settled().await;

    rig.subscribed().await;
    rig.advance_and_settle(2).await;
    correct();
    rig.exchange.send_raw(r#"{"type":"bar","symbol":"ESH7","time":"yesterday"}"#).await;
    rig.settled().await;
}

#[tokio::test]
async fn a_reconnect_doubts_no_minute_that_a_short_history_cannot_settle() {
    let mut rig = rig_at(Bridge::default(), time("2025-03-02T23:54:40Z")).await;
    rig.extra_config = "history = '10m'".into();
    let daemon = rig.start();
    rig.subscribed().await;
    daemon.logs("no history before").await;
    rig.exchange.advance(20).await;
    assert!(is_complete(&rig).await);
    rig.exchange.drop_connections();
    until("a new connection", || rig.exchange.handshakes().len() > 1).await;
    rig.subscribed().await;
    rig.exchange.advance(1).await;
    let newest = (rig.exchange.minute() - 1).start();
    rig.newest_row(SYMBOL, |row| row.time == newest && row.complete).await;
}

#[tokio::test]
async fn neither_a_bar_nor_a_through_counts_before_its_minute_has_ended() {
    let bridge = Bridge { sends_through: false, ..Bridge::default() };
    let rig = rig_at(bridge, time("2025-03-03T00:40:10Z")).await;
    let daemon = rig.start_and_settle().await;
    rig.advance_and_settle(1).await;
    rig.exchange.faults().spoil_rest("/bars", usize::MAX, RestFault::Reset);
    let open = rig.exchange.minute();
    let mut unfinished = rig.exchange.market().candle(SYMBOL, open).unwrap();
    unfinished.volume /= 2.0;
    rig.exchange.send_raw(format!(r#"{{"type":"through","time":"{}"}}"#, open + 1)).await;
    rig.exchange.send_raw(bar_message(&unfinished)).await;
    daemon.logs("it lies in the future").await;
    assert_eq!(rig.newest_row(SYMBOL, |_| true).await.time, (open - 1).start());

    // The other symbol's bar of that minute is lost, so only the early `through` speaks of it.
    let other = &rig.symbols[1];
    rig.exchange.faults().silent_symbols.insert(other.as_str().into());
    rig.exchange.advance(1).await;
    rig.exchange.faults().silent_symbols.clear();
    rig.exchange.advance(1).await;
    assert!(!rig.newest_row(other, |row| row.time == open.end()).await.complete);
    rig.exchange.faults().clear();
    rig.settled().await;
}

#[tokio::test]
async fn the_stream_is_believed_while_rest_cannot_tell_the_time() {
    let rig = rig(Bridge::default()).await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.faults().spoil_rest("/", usize::MAX, RestFault::Reset);
    rig.advance_and_settle(2).await;
}
