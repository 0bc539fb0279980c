//! Many of Alpaca's tickers in one request.

use std::time::Instant;

use vwapd::internal::mock::{HttpReply, Market};
use vwapd_core::market::Span;

use super::cast;
use super::connect::{assert_says, run};
use super::dialects::Alpaca;
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, eventually};

/// So many tickers on the free plan.
async fn tickers(count: usize, now: &str) -> Rig {
    let symbols = Vec::from_iter((0..count).map(|index| format!("T{index}")));
    let plan = Alpaca::new("iex").with_full_pages();
    cast::rig(
        cast::start(plan, Market::synthetic(3, &symbols), time(now)).await,
        "alpaca",
        &symbols,
    )
}

fn bar_requests(rig: &Rig) -> usize {
    rig.exchange.requests().iter().filter(|entry| entry.request.param("symbols").is_some()).count()
}

/// Cheaper than reading every row again and again.
async fn all_complete(rig: &Rig, daemon: &Process) {
    let last = rig.symbols.iter().max().unwrap();
    rig.newest_row(last, |row| row.time == (rig.exchange.minute() - 1).start()).await;
    eventually(async || match daemon.metric("vwapd_incomplete_symbols").await {
        0.0 => Ok(()),
        count => Err(format!("{count} symbols are incomplete")),
    })
    .await;
    rig.settled().await;
}

/// `VWAPD_START_HOUR=16` starts after a whole day of extended hours.
#[tokio::test]
async fn four_hundred_tickers_start_in_at_most_sixty_requests() {
    let hour = std::env::var("VWAPD_START_HOUR").unwrap_or("01".into());
    let rig = tickers(400, &format!("2025-03-03T{hour}:00:50Z")).await;
    let daemon = rig.start();
    all_complete(&rig, &daemon).await;
    println!("{} requests", bar_requests(&rig));
    assert!(bar_requests(&rig) <= 60);
}

/// The budget is 180 requests a minute. `VWAPD_TICKERS=10000` runs the whole market.
#[tokio::test]
async fn a_reconnect_costs_less_than_a_request_for_fifty_tickers() {
    let count = std::env::var("VWAPD_TICKERS").map_or(1000, |text| text.parse().unwrap());
    let rig = tickers(count, "2025-03-03T00:05:50Z").await;
    let daemon = rig.start();
    rig.subscribed().await;
    all_complete(&rig, &daemon).await;

    let before = bar_requests(&rig);
    let started = Instant::now();
    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    rig.exchange.drop_connections();
    rig.exchange.advance(2).await;
    rig.exchange.faults().clear();
    rig.subscribed().await;
    all_complete(&rig, &daemon).await;
    let requests = bar_requests(&rig) - before;
    println!(
        "{before} requests to start; after the drop, {requests} and {:.1?}",
        started.elapsed()
    );
    assert!(requests < count / 50);
    assert_eq!(daemon.metric("vwapd_rate_limited_total").await, 0.0);
}

#[tokio::test]
async fn a_bad_ticker_costs_the_others_of_its_request_nothing() {
    let mut rig = tickers(40, "2025-03-03T01:00:50Z").await;
    let start = rig.exchange.minute();
    rig.exchange.market().remove("T7", Span::new(start - 30, start - 10));
    rig.symbols.push("1BAD".into());
    assert_says(&run(&rig, "backfill", "--from 2025-03-03").await, 1, &["1BAD", "not filled: 1;"]);
    rig.symbols.pop();
    rig.settled().await;
    assert!(bar_requests(&rig) < 40, "{}", bar_requests(&rig));
    assert!(rig.exchange.requests().last().unwrap().request.target.contains("asof=-"));
}
