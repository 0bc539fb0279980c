//! Streamed bars and frames that are doubled, late, corrected or wrong.

use serde_json::json;
use tokio_tungstenite::tungstenite::Message;

use super::*;
use crate::support::process::until;

#[tokio::test]
async fn duplicates_are_counted_and_change_nothing() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    rig.exchange.advance(3).await;
    for age in [1, 1, 3] {
        rig.exchange.push(BTC, bar(&rig.exchange, BTC, rig.exchange.minute() - age)).await;
    }
    daemon.metric_reaches(r#"outcome="duplicate""#, 3.0).await;
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn bars_out_of_order_leave_the_row_incomplete_until_the_last_has_come() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    rig.exchange.faults().spoil_rest("klines", usize::MAX, vwapd::internal::mock::RestFault::Hang);
    rig.exchange.faults().silent_symbols.insert(BTC.into());
    let first = rig.exchange.minute();
    rig.exchange.advance(3).await;

    for minute in [first + 2, first] {
        rig.exchange.push(BTC, bar(&rig.exchange, BTC, minute)).await;
    }
    assert!(!rig.newest_row(BTC, |row| row.bars_in_day == 22).await.complete);
    daemon.metric_reaches("vwapd_incomplete_symbols", 1.0).await;
    rig.exchange.push(BTC, bar(&rig.exchange, BTC, first + 1)).await;
    rig.settled().await;
}

#[tokio::test]
async fn a_correction_counts_after_later_bars_and_after_the_session_has_rolled() {
    let rig = Rig::binance(&[BTC], "2025-03-03T23:55:10Z").await;
    let daemon = rig.start_and_settle().await;
    let first = rig.exchange.minute();
    for (minutes, corrected) in [(3, first), (4, first + 4)] {
        rig.advance_and_settle(minutes).await;
        let candle = revised(bar(&rig.exchange, BTC, corrected));
        rig.exchange.market().set(BTC, candle);
        rig.exchange.push(BTC, candle).await;
        rig.settled().await;
    }
    assert_eq!(rig.stored().await.len(), 4);
    assert_eq!(daemon.metric(r#"outcome="corrected""#).await, 2.0);
}

#[tokio::test]
async fn a_bar_whose_final_frame_never_came_is_settled_by_rest() {
    let rig = two_symbols().await;
    let _daemon = rig.start_and_settle().await;
    let lost = rig.exchange.minute();
    let requests = rig.exchange.requests().len();
    rig.exchange.faults().unfinished_symbols.insert(BTC.into());
    rig.exchange.advance_to(lost.end() - std::time::Duration::from_secs(1)).await;
    rig.exchange.close_minute().await;
    rig.exchange.advance_to(lost.end() + std::time::Duration::from_secs(45)).await;

    let rows = rig.settled().await;
    assert_eq!((&*rows[1].source, &*rows[3].source), ("rest_1min", "websocket_1min"));
    assert_eq!(asked_for(&rig.exchange, BTC, requests), [Span::single(lost)]);
    assert_eq!(asked_for(&rig.exchange, ETH, requests), []);
}

#[tokio::test]
async fn a_streamed_tiny_open_is_settled_by_rest() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    let mut half_built = revised(bar(&rig.exchange, BTC, rig.exchange.minute()));
    half_built.open = 0.1;
    rig.exchange.faults().silent_symbols.insert(BTC.into());
    rig.exchange.advance(1).await;
    rig.exchange.faults().clear();
    rig.exchange.push(BTC, half_built).await;
    daemon.metric_reaches(r#"outcome="suspect""#, 1.0).await;
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn wrong_stamps_and_invalid_bars_are_refused_and_counted() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    let good = revised(bar(&rig.exchange, BTC, rig.exchange.minute() - 1));
    let spoilers: [fn(&mut Candle); 7] = [
        |bar| bar.time = Time::from_millis(bar.time.seconds()),
        |bar| bar.time = Time::from_seconds(bar.time.millis()),
        |bar| bar.time = Time::from_seconds(bar.time.seconds() + 1),
        |bar| bar.time = Time::from_seconds(bar.time.seconds() + 3600),
        |bar| bar.low = bar.high * 1.01,
        |bar| bar.volume = -1.0,
        |bar| bar.close = 0.0,
    ];
    for spoil in spoilers {
        let mut candle = good;
        spoil(&mut candle);
        rig.exchange.push(BTC, candle).await;
    }
    daemon.metric_reaches(r#"outcome="invalid""#, 7.0).await;
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn garbage_and_other_intervals_are_counted_and_the_connection_carries_on() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    let kline = |symbol: &str, interval: &str| {
        let start = (rig.exchange.minute() - 5).start().millis();
        let bar = json!({
            "t": start, "s": symbol, "i": interval, "x": true,
            "o": "64000", "h": "64000", "l": "64000", "c": "64000", "v": "900", "q": "1",
        });
        Message::text(json!({"e": "kline", "k": bar}).to_string())
    };
    let deep = "[".repeat(10_000);
    for frame in ["not json", "{}", r#"{"e":"kline","k":{"t":"#, &deep].map(Message::text) {
        rig.exchange.send_raw(frame).await;
    }
    for frame in [Message::binary(vec![0xff, 0xfe]), kline(BTC, "5m"), kline("OTHER", "1m")] {
        rig.exchange.send_raw(frame).await;
    }
    daemon.metric_reaches("vwapd_bad_frames_total", 6.0).await;
    rig.advance_and_settle(1).await;
    assert_eq!(rig.exchange.handshakes().len(), 1);
}

#[tokio::test]
async fn an_oversized_frame_costs_only_the_connection() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    rig.exchange.send_raw(" ".repeat(vwapd::internal::venue::stream::MAX_FRAME_BYTES + 1)).await;
    until("a new connection", || rig.exchange.handshakes().len() > 1).await;
    daemon.logs("too long").await;
    rig.subscribed().await;
    rig.advance_and_settle(1).await;
}
