//! The daemon opens the next connection before the venue ends the old one.

use std::time::Duration;

use vwapd::internal::mock::{HttpReply, Market};
use vwapd_core::market::Span;

use super::cast;
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, eventually, until};

const NOW: &str = "2025-03-03T00:10:30Z";
const SWITCHED: &str = "switched to a new connection";
const RECONNECTS: &str = "vwapd_reconnects_total";

async fn started(venue: &'static str) -> (Rig, Process) {
    let rig = cast::synthetic_rig(venue, time(NOW)).await;
    let daemon = rig.start_and_settle().await;
    (rig, daemon)
}

/// Waits until exactly `count` connections are open, each with exactly the rig's symbols.
async fn has_connections(rig: &Rig, count: usize) {
    eventually(async || {
        let connections = rig.exchange.subscriptions();
        let is_right = connections.iter().all(|on| on.iter().map(|it| &**it).eq(&rig.symbols));
        (is_right && connections.len() == count).then_some(()).ok_or(format!("{connections:?}"))
    })
    .await;
}

/// Plays Hyperliquid until two connections are open. They stay open until more minutes close.
async fn overlap(rig: &Rig) {
    rig.advance_and_settle(148).await;
    assert_eq!(rig.exchange.handshakes().len(), 1);
    rig.advance_and_settle(4).await;
    has_connections(rig, 2).await;
}

/// Plays minutes one by one until the daemon has closed the old connection.
async fn play_until_switched(rig: &Rig, daemon: &Process) {
    for _ in 0..20 {
        if daemon.log().contains(SWITCHED) {
            return has_connections(rig, 1).await;
        }
        rig.advance_and_settle(1).await;
        // Hyperliquid's pings are 40 ms apart.
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    panic!("the old connection is still in use");
}

/// Asserts that the second connection took over unnoticed. Only the first `requests` REST requests
/// may ask for bars.
async fn assert_no_gap(rig: &Rig, daemon: &Process, requests: usize) {
    has_connections(rig, 1).await;
    rig.advance_and_settle(2).await;
    assert_eq!(rig.exchange.handshakes().len(), 2);
    // The mock's fast clock makes the daemon ask for the time and the instruments now and then.
    for entry in rig.exchange.requests().split_off(requests) {
        let text = entry.request.target + &entry.request.body.unwrap_or_default();
        assert!(!text.contains("klines") && !text.contains("candle"), "{text}");
    }
    assert_eq!(daemon.metric(RECONNECTS).await, 0.0);
    assert_eq!(daemon.metric(r#"outcome="corrected""#).await, 0.0);
}

#[tokio::test]
async fn hyperliquid_is_renewed_after_150_minutes_without_a_gap() {
    let (rig, daemon) = started("hyperliquid").await;
    overlap(&rig).await;
    let requests = rig.exchange.requests().len();
    // Only an unbroken subscription shows that this minute is quiet.
    let quiet = Span::single(rig.exchange.minute() + 2);
    rig.exchange.market().remove(&rig.symbols[1], quiet);
    rig.advance_and_settle(1).await;
    rig.exchange.advance(2).await;
    play_until_switched(&rig, &daemon).await;
    assert_no_gap(&rig, &daemon, requests).await;
}

#[tokio::test]
async fn binance_is_renewed_before_its_daily_cut_without_a_gap() {
    let rig = Rig::binance(&["BTCUSDT"], NOW).await;
    let daemon = rig.start_and_settle().await;
    rig.advance_and_settle(23 * 60 + 28).await;
    assert_eq!(rig.exchange.handshakes().len(), 1);
    let requests = rig.exchange.requests().len();
    rig.advance_and_settle(4).await;
    daemon.logs(SWITCHED).await;
    assert_no_gap(&rig, &daemon, requests).await;
}

#[tokio::test]
async fn gate_is_renewed_on_its_notice_without_a_gap() {
    let (rig, daemon) = started("gate").await;
    let requests = rig.exchange.requests().len();
    rig.exchange.announce_shutdown().await;
    rig.advance_and_settle(1).await;
    daemon.logs(SWITCHED).await;
    assert_no_gap(&rig, &daemon, requests).await;
}

#[tokio::test]
async fn the_new_connection_takes_over_when_the_old_one_dies_during_the_overlap() {
    let (rig, daemon) = started("hyperliquid").await;
    overlap(&rig).await;
    rig.advance_and_settle(1).await;
    rig.exchange.drop_oldest_connection();
    daemon.metric_reaches(RECONNECTS, 1.0).await;
    rig.advance_and_settle(3).await;
    assert_eq!(rig.newest_row(&rig.symbols[0], |_| true).await.source, "websocket_1min");
    assert_eq!(rig.exchange.handshakes().len(), 2);
    assert_eq!(daemon.metric("vwapd_connections{").await, 1.0);
    assert_eq!(daemon.metric(r#"outcome="corrected""#).await, 0.0);
}

#[tokio::test]
async fn a_refused_second_connection_leads_to_a_plain_reconnect() {
    let (rig, daemon) = started("gate").await;
    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    rig.exchange.announce_shutdown().await;
    assert!(daemon.logs("a second connection failed").await.contains("HTTP 503"));
    rig.exchange.faults().clear();
    until("a third try", || rig.exchange.handshakes().len() >= 3).await;
    has_connections(&rig, 1).await;
    rig.advance_and_settle(2).await;
}

#[tokio::test]
async fn both_connections_follow_a_change_of_symbols_during_the_overlap() {
    let market = Market::synthetic(4, ["BTC", "ETH", "SOL"]);
    let exchange = cast::exchange("hyperliquid", market, time(NOW)).await;
    let mut rig = cast::rig(exchange, "hyperliquid", &["BTC", "ETH"]);
    let daemon = rig.start_and_settle().await;
    overlap(&rig).await;
    rig.symbols[1] = "SOL".into();
    rig.write_config();
    daemon.signal("HUP");
    has_connections(&rig, 2).await;
    rig.settled().await;
    let requests = rig.exchange.requests().len();
    play_until_switched(&rig, &daemon).await;
    assert_no_gap(&rig, &daemon, requests).await;
}
