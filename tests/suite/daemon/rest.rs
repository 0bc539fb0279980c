//! REST replies that are refused, broken, empty or wrong.

use std::time::Duration;

use vwapd::internal::mock::{HttpReply, Market, MockBinance, RestFault};
use vwapd::internal::venue::rest::MAX_REPLY_BYTES;

use super::*;
use crate::support::exchange::time;
use crate::support::process::{eventually, until};
use crate::support::rows;

#[tokio::test]
async fn faults_that_are_retried_after_a_wait_are_survived() {
    let broken = [
        RestFault::Reply(HttpReply::new(502, "<html>Bad Gateway</html>")),
        RestFault::Reply(HttpReply::ok(r#"[[1740960000000,"1.0"]]"#)),
        RestFault::Reset,
        RestFault::Truncated,
        RestFault::Hang,
    ];
    tokio::join!(
        futures_util::future::join_all(broken.map(broken_reply)),
        oversized_reply(),
        empty_reply_where_bars_must_exist(),
        empty_first_reply(),
        rate_limit(429),
        rate_limit(418),
        minutes_that_the_venue_lacks(),
        tiny_open_until_the_retries_run_out(),
    );
}

async fn broken_reply(fault: RestFault) {
    let rig = two_symbols().await;
    rig.exchange.faults().spoil_rest("exchangeInfo", 1, RestFault::Reset);
    rig.exchange.faults().spoil_rest("symbol=BTCUSDT", 1, fault);
    let daemon = rig.start_and_settle().await;
    assert!(daemon.metric("vwapd_rest_retries_total").await >= 1.0);
}

async fn oversized_reply() {
    let rig = two_symbols().await;
    let padded = HttpReply::ok(format!("[{}]", " ".repeat(MAX_REPLY_BYTES)));
    rig.exchange.faults().spoil_rest("symbol=BTCUSDT", 1, RestFault::Reply(padded));
    rig.start_and_settle().await.logs("larger than 64 MiB").await;
}

async fn empty_reply_where_bars_must_exist() {
    let rig = two_symbols().await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.faults().silent_symbols.insert(BTC.into());
    rig.exchange.faults().spoil_rest("symbol=BTCUSDT", 2, RestFault::NoBars);
    rig.exchange.advance(3).await;
    rig.exchange.faults().silent_symbols.clear();
    rig.advance_and_settle(1).await;
}

async fn empty_first_reply() {
    let rig = two_symbols().await;
    rig.exchange.faults().spoil_rest("symbol=BTCUSDT", 1, RestFault::NoBars);
    let _daemon = rig.start();
    rig.subscribed().await;
    until("the empty reply", || !asked_for(&rig.exchange, BTC, 0).is_empty()).await;
    rig.advance_and_settle(2).await;
}

async fn rate_limit(status: u16) {
    const PAUSE: Duration = Duration::from_secs(6);
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    let before = rig.exchange.requests().len();
    let refusal = HttpReply::new(status, r#"{"code":-1003,"msg":"Too much request weight used."}"#);
    let refusal = RestFault::Reply(refusal.with_header("retry-after", PAUSE.as_secs()));
    rig.exchange.faults().spoil_rest("klines", 1, refusal);

    // One symbol's gap meets the limit, and then the other's must wait too.
    for symbol in [BTC, ETH] {
        rig.exchange.faults().silent_symbols.insert(symbol.into());
        rig.exchange.advance(1).await;
        rig.exchange.faults().silent_symbols.clear();
        rig.exchange.advance(1).await;
        daemon.logs("pausing all requests").await;
    }
    rig.settled().await;
    let requests = rig.exchange.requests().split_off(before);
    assert!(requests.len() >= 3);
    assert!(requests[1].at - requests[0].at >= PAUSE);
}

async fn minutes_that_the_venue_lacks() {
    let rig = two_symbols().await;
    let _daemon = rig.start_and_settle().await;
    let before = rig.exchange.requests().len();
    let outage = Span::new(rig.exchange.minute(), rig.exchange.minute() + 2);
    rig.exchange.market().remove(BTC, outage);
    rig.advance_and_settle(5).await;
    assert!(asked_for(&rig.exchange, BTC, before).len() >= 2);

    for _ in 0..12 {
        rig.advance_and_settle(30).await;
    }
    // Two replies must lack a minute, and one may come before the bar is due.
    let asked = asked_for(&rig.exchange, BTC, before);
    for minute in outage.minutes() {
        let times = asked.iter().filter(|span| span.contains(minute)).count();
        assert!((2..=5).contains(&times), "{asked:?}");
    }
}

async fn tiny_open_until_the_retries_run_out() {
    let rig = two_symbols().await;
    let spoilt = rig.exchange.minute() - 10;
    rig.exchange.faults().spoil_rest("symbol=BTCUSDT", usize::MAX, RestFault::HalfBuilt(spoilt));
    let daemon = rig.start();
    let row = rig.newest_row(BTC, |_| true).await;
    assert_eq!((row.bars_in_day, row.complete), (19, false));
    assert!(asked_for(&rig.exchange, BTC, 0).len() >= 4);
    daemon.logs("anomalously low price").await;

    rig.exchange.faults().clear();
    rig.advance_and_settle(2).await;
}

#[tokio::test]
async fn a_real_collapse_is_accepted_from_rest_and_from_the_stream() {
    let midnight = Minute::containing(time("2025-03-03T00:00:00Z"));
    let price = |minute: i64| 80.0 * 1e-4_f64.powf(minute as f64 / 180.0);
    let falling = (-10..400).map(|minute| {
        let open = price(minute);
        let close = price(minute + 1);
        Candle::new((midnight + minute).start(), open, open, close, close, 1e3 / open)
    });
    let market = Market::given("LUNAUSDT", falling);
    let exchange = Exchange::start(MockBinance::spot(), market, time("2025-03-03T03:00:10Z"));
    let rig = Rig::new(exchange.await.unwrap(), "binance", &["LUNAUSDT"]);
    let daemon = rig.start_and_settle().await;
    rig.advance_and_settle(180).await;
    assert_eq!(daemon.metric("vwapd_anomalies_total").await, 0.0);
}

#[tokio::test]
async fn a_symbol_listed_today_is_complete_with_its_short_history() {
    let rig = two_symbols().await;
    rig.exchange.market().list(ETH, rig.exchange.minute() - 3);
    let _daemon = rig.start_and_settle().await;
    rig.advance_and_settle(3).await;
}

#[tokio::test]
async fn a_region_block_is_named_and_tried_slowly_while_other_feeds_go_on() {
    let blocked = two_symbols().await;
    let refusal = HttpReply::new(451, r#"{"code":0,"msg":"Service unavailable"}"#);
    blocked.exchange.faults().spoil_rest("/", usize::MAX, RestFault::Reply(refusal.clone()));
    blocked.exchange.faults().refuse_handshakes = Some(refusal);
    let mut rig = two_symbols().await;
    rig.extra_config = format!(
        "[[feeds]]\nvenue = 'binance-us'\nsymbols = ['BTCUSDT']\nsymbol_prefix = 'US:'\n\
         ws_url = '{}'\nrest_url = '{}'",
        blocked.ws_url, blocked.rest_url
    );
    let daemon = rig.start_and_settle().await;
    daemon.logs("does not serve this region").await;
    rig.advance_and_settle(2).await;
    assert!(blocked.exchange.requests().len() <= 2 && blocked.exchange.handshakes().len() <= 2);
    assert_eq!(rows::read(&rig.database_url, &["US:BTCUSDT"]).await, Ok(vec![]));
}

#[tokio::test]
async fn a_correction_that_was_never_streamed_is_found_by_the_audit() {
    let mut rig = Rig::binance(&[BTC], "2025-03-03T23:57:10Z").await;
    rig.extra_config = "audit_after = '5m'".into();
    let daemon = rig.start_and_settle().await;
    let candle = revised(bar(&rig.exchange, BTC, rig.exchange.minute() - 100));
    rig.exchange.market().set(BTC, candle);
    eventually(async || {
        rig.exchange.advance(1).await;
        let repairs = daemon.metric("vwapd_audit_repairs_total").await;
        (repairs > 0.0).then_some(()).ok_or("nothing was mended")
    })
    .await;
    rig.settled().await;
}
