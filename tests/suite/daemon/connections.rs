//! Websockets that end, hang or fall silent.

use std::time::Duration;

use vwapd::internal::mock::HttpReply;

use super::*;
use crate::support::process::{Process, eventually, until};

/// Shortly before a minute ends, so that a missing bar is missed soon.
const END_OF_MINUTE: &str = "2025-03-03T00:20:55Z";

/// Waits for a second connection, and for a bar to come over it.
async fn recovers(rig: &Rig) {
    until("a new connection", || rig.exchange.handshakes().len() > 1).await;
    rig.subscribed().await;
    // After a leap in time, REST may be quicker than the stream with the first bar.
    eventually(async || {
        rig.advance_and_settle(1).await;
        let source = rig.newest_row(BTC, |_| true).await.source;
        (source == "websocket_1min").then_some(()).ok_or(source)
    })
    .await;
}

#[tokio::test]
async fn after_a_drop_exactly_the_gap_is_fetched() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    let first = rig.exchange.minute();
    let requests = rig.exchange.requests().len();
    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    rig.exchange.drop_connections();
    rig.exchange.advance(7).await;
    rig.exchange.faults().clear();
    rig.settled().await;

    recovers(&rig).await;
    let asked = asked_for(&rig.exchange, BTC, requests).into_iter().flat_map(Span::minutes);
    assert_eq!(
        asked.collect::<Vec<_>>(),
        Span::new(first, first + 7).minutes().collect::<Vec<_>>()
    );
    assert!(daemon.metric("vwapd_reconnects_total").await >= 1.0);
}

#[tokio::test]
async fn a_shutdown_notice_is_answered_with_a_new_connection() {
    let rig = two_symbols().await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.announce_shutdown().await;
    until("the old connection to give way", || {
        rig.exchange.handshakes().len() == 2 && rig.exchange.subscriptions().len() == 1
    })
    .await;
    recovers(&rig).await;
}

#[tokio::test]
async fn the_cut_after_24_hours_loses_nothing() {
    let rig = Rig::binance(&[BTC], MORNING).await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.advance(24 * 60 + 3).await;
    recovers(&rig).await;
}

#[tokio::test]
async fn faults_that_only_waiting_reveals_are_survived() {
    tokio::join!(
        half_open_socket(),
        pings_answered_but_no_candles(),
        subscription_never_acknowledged(),
        one_symbol_goes_quiet(),
        closed_market(),
        server_that_accepts_and_drops(),
    );
}

async fn at_end_of_minute() -> (Rig, Process) {
    let rig = Rig::binance(&[BTC, ETH], END_OF_MINUTE).await;
    let daemon = rig.start_and_settle().await;
    (rig, daemon)
}

async fn half_open_socket() {
    let (rig, _daemon) = at_end_of_minute().await;
    rig.exchange.freeze_connections();
    in_real_time(&rig.exchange, recovers(&rig)).await;
}

async fn pings_answered_but_no_candles() {
    let (rig, daemon) = at_end_of_minute().await;
    rig.exchange.mute_connections();
    rig.exchange.advance(3).await;
    in_real_time(&rig.exchange, recovers(&rig)).await;
    assert_eq!(daemon.metric("vwapd_stream_stalls_total").await, 1.0);
}

async fn subscription_never_acknowledged() {
    let rig = two_symbols().await;
    rig.exchange.faults().ignore_messages = true;
    let _daemon = rig.start();
    until("a second try", || rig.exchange.handshakes().len() > 1).await;
    rig.exchange.faults().clear();
    recovers(&rig).await;
}

async fn one_symbol_goes_quiet() {
    let rig = Rig::binance(&[BTC, ETH], "2025-03-03T00:20:45Z").await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.faults().silent_symbols.insert(ETH.into());
    for _ in 0..4 {
        rig.advance_and_settle(1).await;
    }
    assert_eq!(rig.newest_row(ETH, |row| row.complete).await.source, "rest_1min");
}

async fn closed_market() {
    let (rig, _daemon) = at_end_of_minute().await;
    let closed = Span::new(rig.exchange.minute(), rig.exchange.minute() + 10);
    let requests = rig.exchange.requests().len();
    for symbol in [BTC, ETH] {
        rig.exchange.market().remove(symbol, closed);
    }
    let has_checked = || asked_for(&rig.exchange, BTC, requests).len() >= 4;
    in_real_time(&rig.exchange, until("REST to be asked about the silence", has_checked)).await;
    rig.advance_and_settle(12).await;
    assert_eq!(rig.exchange.handshakes().len(), 1);
}

async fn server_that_accepts_and_drops() {
    let rig = two_symbols().await;
    rig.exchange.faults().drop_on_connect = true;
    let _daemon = rig.start();
    until("five tries", || rig.exchange.handshakes().len() >= 5).await;
    rig.exchange.faults().clear();
    // Only a lower bound, which load cannot break. The fourth delay is at least 8 × 250 ms less a
    // quarter of jitter, and delays that were reset would stay near a second.
    let tries = rig.exchange.handshakes();
    assert!(tries[4].at - tries[3].at > Duration::from_millis(1400));
    recovers(&rig).await;
}
