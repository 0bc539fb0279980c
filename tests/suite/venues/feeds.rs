//! Patterns, and feeds side by side.

use vwapd::internal::mock::{HttpReply, Market, RestFault};

use super::cast;
use crate::support::exchange::time;
use crate::support::rows;

const NOW: &str = "2025-03-03T00:40:50Z";

#[test]
fn patterns_select_what_matches_and_pick_up_new_listings() {
    cast::for_each(["bybit-linear", "okx", "kraken", "alpaca", "massive"], async |venue| {
        let (pattern, [first, second, later, other]) = match venue {
            "bybit-linear" => ("*usdt", ["AUSDT", "BUSDT", "CUSDT", "APERP"]),
            "okx" => ("*-SWAP", ["A-USDT-SWAP", "B-USDT-SWAP", "C-USDT-SWAP", "A-USDT"]),
            "kraken" => ("*/XBT", ["A/BTC", "DOGE/BTC", "C/BTC", "BTC/USD"]),
            _ => ("A*", ["AA", "AB", "AC", "BA"]),
        };
        let market = Market::synthetic(7, [first, second, other]);
        let mut rig = cast::rig(cast::exchange(venue, market, time(NOW)).await, venue, &[pattern]);
        let _daemon = rig.start();
        rig.symbols = vec![first.into(), second.into()];
        rig.subscribed().await;
        cast::play(&rig, 3).await;

        rig.exchange.market().list(later, rig.exchange.minute());
        rig.symbols.push(later.into());
        rig.exchange.advance(20).await;
        rig.subscribed().await;
        cast::play(&rig, 3).await;
        assert_eq!(rows::read(&rig.database_url, &[other]).await.unwrap(), []);
    });
}

#[tokio::test]
async fn a_wildcard_feed_backfills_what_a_reload_adds_and_remembers_it_after_a_restart() {
    let market = Market::synthetic(7, ["AA", "BA"]);
    let mut rig = cast::rig(cast::exchange("massive", market, time(NOW)).await, "massive", &["A*"]);
    let mut daemon = rig.start();
    rig.symbols = vec!["AA".into()];
    rig.subscribed().await;
    rig.advance_and_settle(3).await;

    let patterns = ["A*", "B*"].map(String::from);
    let names = ["AA", "BA"].map(String::from);
    rig.symbols = patterns.to_vec();
    rig.write_config();
    daemon.signal("HUP");
    daemon.logs("symbols are in effect").await;
    rig.symbols = names.to_vec();
    rig.advance_and_settle(2).await;

    daemon.kill();
    rig.exchange.advance(5).await;
    rig.symbols = patterns.to_vec();
    let _daemon = rig.start();
    rig.symbols = names.to_vec();
    rig.settled().await;
}

#[tokio::test]
async fn one_venues_outage_does_not_touch_another() {
    let mut healthy = cast::synthetic_rig("okx", time(NOW)).await;
    let mut failing = cast::synthetic_rig("bybit", time(NOW)).await;
    failing.database_url = healthy.database_url.clone();
    healthy.extra_config = format!(
        "[[feeds]]\nvenue = \"bybit\"\nsymbols = {:?}\nws_url = {:?}\nrest_url = {:?}",
        failing.symbols, failing.ws_url, failing.rest_url
    );
    let daemon = healthy.start_and_settle().await;
    failing.subscribed().await;
    failing.settled().await;

    failing.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    failing.exchange.faults().spoil_rest("", usize::MAX, RestFault::Reset);
    failing.exchange.drop_connections();
    daemon.metric_reaches(r#"vwapd_reconnects_total{feed="bybit"}"#, 2.0).await;
    for _ in 0..3 {
        failing.exchange.advance(1).await;
        healthy.advance_and_settle(1).await;
    }
    assert_eq!(healthy.exchange.handshakes().len(), 1);

    failing.exchange.faults().clear();
    failing.settled().await;
}

#[tokio::test]
async fn tick_and_lot_sizes_are_served_for_formatting() {
    let rig = cast::synthetic_rig("okx", time(NOW)).await;
    let daemon = rig.start_and_settle().await;
    let (_, body) = daemon.get("/api/v1/symbols?search=ETH-USDT-SWAP").await;
    let symbol = &serde_json::from_str::<serde_json::Value>(&body).unwrap()["symbols"][0];
    assert_eq!(symbol["tick_size"], rig.exchange.market().tick_size("ETH-USDT-SWAP"), "{body}");
    assert_eq!(symbol["lot_size"], 0.0001, "a hundredth of a contract of 0.01");
}
