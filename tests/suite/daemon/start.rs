//! Starting, stopping and the ordinary run.

use std::time::Duration;

use vwapd::Time;
use vwapd::internal::mock::{Exchange, Market, MockBinance, RestFault, symbol_names};

use super::*;
use crate::support::exchange::time;
use crate::support::process::{eventually, until};
use crate::support::rows::Row;

#[tokio::test]
async fn a_start_at_13_07_gives_the_same_rows_as_one_at_midnight() {
    let early = Rig::binance(&[BTC], "2025-03-03T00:00:10Z").await;
    let _since_midnight = early.start_and_settle().await;
    early.exchange.advance_to(time("2025-03-03T13:07:10Z")).await;
    let late = Rig::binance(&[BTC], "2025-03-03T13:07:10Z").await;
    let _since_13_07 = late.start_and_settle().await;

    early.exchange.advance(2).await;
    late.exchange.advance(2).await;
    let rows = late.settled().await;
    assert_eq!(rows, early.settled().await);
    assert_eq!((rows[1].bars_in_day, &*rows[1].source), (13 * 60 + 9, "websocket_1min"));
}

#[tokio::test]
async fn it_listens_while_it_backfills_and_says_that_rows_are_incomplete_meanwhile() {
    let rig = two_symbols().await;
    rig.exchange.faults().spoil_rest("klines", usize::MAX, RestFault::Reset);
    let _daemon = rig.start();
    rig.subscribed().await;
    rig.exchange.advance(1).await;
    let row = rig.newest_row(BTC, |row| row.time == time("2025-03-03T00:20:00Z")).await;
    assert_eq!((row.complete, row.bars_in_day), (false, 1));

    rig.exchange.faults().clear();
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn a_long_window_is_warmed_from_the_day_before_over_several_pages() {
    let mut rig = Rig::binance(&[BTC], "2025-03-03T20:00:10Z").await;
    rig.recipe.rolling = 1500;
    let _daemon = rig.start_and_settle().await;
    assert!(asked_for(&rig.exchange, BTC, 0).len() >= 2);
}

#[tokio::test]
async fn the_us_and_futures_markets_are_found_on_their_own_paths() {
    for (venue, dialect) in
        [("binance-us", MockBinance::us()), ("binance-usdm", MockBinance::usdm())]
    {
        let exchange = Exchange::start(dialect, Market::synthetic(1, [BTC]), time(MORNING));
        let rig = Rig::new(exchange.await.unwrap(), venue, &[BTC]);
        let _daemon = rig.start_and_settle().await;
        rig.exchange.advance(1).await;
        assert_eq!(rig.settled().await[0].source, "websocket_1min");
    }
}

#[tokio::test]
async fn symbols_are_spread_over_connections_within_the_limits() {
    let mut rig = Rig::binance(&symbol_names(1100), "2025-03-03T00:00:10Z").await;
    rig.recipe.rolling = 1;
    let _daemon = rig.start();
    rig.subscribed().await;
    rig.advance_and_settle(1).await;
    let counts: Vec<_> = rig.exchange.subscriptions().iter().map(|each| each.len()).collect();
    assert_eq!((counts.len(), counts.iter().sum()), (2, 1100));
}

#[tokio::test]
async fn sigterm_writes_what_has_arrived_and_exits_0() {
    let rig = two_symbols().await;
    let mut daemon = rig.start_and_settle().await;
    let lock = database::WriteLock::take(&rig.database_url).await;
    rig.exchange.advance(3).await;
    daemon.metric_reaches(r#"outcome="new""#, 6.0).await;
    assert!(rig.stored().await.iter().all(|row| row.bars_in_day == 20));

    daemon.signal("TERM");
    lock.release().await;
    assert_eq!(daemon.exit().await.code(), Some(0));
    crate::support::rows::compare(&rig.stored().await, &rig.expected()).unwrap();
}

#[tokio::test]
async fn an_unreachable_venue_is_explained_and_tried_until_it_answers() {
    let mut rig = two_symbols().await;
    // Bound but not listening: connections are refused, and no other test can take the port.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    rig.ws_url = format!("ws://{address}");
    rig.rest_url = format!("http://{address}");
    let daemon = rig.start();
    daemon.logs("vwapd demo").await;
    daemon.logs("refused").await;
    assert_eq!((daemon.get("/healthz").await.0, daemon.get("/readyz").await.0), (200, 503));

    let listener = socket.listen(16).unwrap();
    let market = Market::synthetic(1, [BTC, ETH]);
    rig.exchange = Exchange::serve(listener, MockBinance::spot(), market, time(MORNING)).unwrap();
    rig.settled().await;
    eventually(async || {
        let (status, body) = daemon.get("/readyz").await;
        (status == 200).then_some(()).ok_or(body)
    })
    .await;
}

/// Every other test has the host's clock years ahead of the venue's.
#[tokio::test]
async fn a_host_clock_that_is_a_minute_off_either_way_changes_no_value() {
    let run = async |venue_ahead_by: i64| {
        let now = Time::from_seconds(jiff::Timestamp::now().as_second() + venue_ahead_by);
        let now = Minute::containing(now).start() + Duration::from_secs(30);
        let rig = Rig::binance(&[BTC], &now.to_string()).await;
        let _daemon = rig.start_and_settle().await;
        rig.advance_and_settle(1).await;
    };
    tokio::join!(run(-90), run(90));
}

#[tokio::test]
async fn an_unknown_symbol_is_named_and_does_not_stop_the_others() {
    let mut rig = two_symbols().await;
    rig.symbols.push("BTCUSTD".into());
    let daemon = rig.start();
    daemon.logs("BTCUSTD").await;
    until("a subscription", || rig.exchange.subscriptions().iter().any(|on| on.contains(BTC)))
        .await;
    rig.exchange.advance(1).await;
    assert!(rig.settled().await.iter().all(|row: &Row| row.source == "websocket_1min"));
}
