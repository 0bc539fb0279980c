//! Minutes that a Massive plan withholds.

use vwapd::internal::mock::Market;
use vwapd_core::market::{Minute, Span};

use super::cast;
use super::connect::{assert_says, run};
use super::dialects::Massive;
use crate::support::exchange::{Rig, time};

/// 10:22 in New York, on a Wednesday.
const NOW: &str = "2025-03-05T15:22:30Z";

fn minute(text: &str) -> Minute {
    Minute::containing(time(&format!("2025-03-{text}:00Z")))
}

async fn rig_on(plan: Massive) -> Rig {
    let exchange = cast::start(plan, Market::synthetic(6, ["SPY"]), time(NOW)).await;
    let mut rig = cast::rig(exchange, "massive", &["SPY"]);
    rig.recipe.timezone = "America/New_York";
    rig
}

/// Each session's number of bars, and whether its row is complete.
async fn sessions(rig: &Rig) -> Vec<(u64, bool)> {
    let rows = rig.stored().await.into_iter().filter(|row| row.indicator == "vwap");
    rows.map(|row| (row.bars_in_day, row.complete)).collect()
}

#[tokio::test]
async fn a_delayed_plan_without_its_setting_leaves_the_newest_minutes_missing() {
    let mut rig = rig_on(Massive::delayed()).await;
    assert_says(&run(&rig, "backfill", "--from 2025-03-05").await, 1, &["data_feed"]);
    assert_eq!(sessions(&rig).await, [(607, false)]);

    let daemon = rig.start();
    daemon.logs("data_feed").await;
    assert_eq!(sessions(&rig).await, [(607, false)]);
    drop(daemon);

    rig.exchange.advance(15).await;
    rig.extra_config = "data_feed = \"delayed\"".into();
    assert_says(&run(&rig, "backfill", "--from 2025-03-05").await, 0, &[]);
    assert_eq!(sessions(&rig).await, [(622, true)]);
}

#[tokio::test]
async fn minutes_before_the_plans_reach_stay_missing_and_later_days_are_fetched() {
    let rig = rig_on(Massive::reaching_back_to(minute("03T17:00"))).await;
    // The first month is refused outright, and the second cut short.
    assert_says(
        &run(&rig, "backfill", "--from 2025-01-20").await,
        1,
        &["does not reach back", "--from"],
    );
    assert_eq!(sessions(&rig).await, [(720, false), (1440, true), (622, true)]);
}

#[tokio::test]
async fn the_free_plans_five_requests_a_minute_give_yesterday() {
    let runs = ["rate_limit = 5", ""].map(async |setting| {
        let mut rig = rig_on(Massive::free()).await;
        rig.extra_config = format!("data_feed = \"delayed\"\n{setting}");
        close_at_night(&rig);
        let outcome = run(&rig, "backfill", "--from 2025-03-04 --to 2025-03-04").await;
        assert_says(&outcome, 0, &[]);
        assert_eq!(sessions(&rig).await, [(960, true)]);
    });
    futures_util::future::join_all(runs).await;
}

fn close_at_night(rig: &Rig) {
    for night in [("04T01:00", "04T09:00"), ("05T01:00", "05T09:00")] {
        rig.exchange.market().remove("SPY", Span::new(minute(night.0), minute(night.1)));
    }
}

#[tokio::test]
async fn a_plan_without_today_leaves_it_to_be_fetched_later() {
    let mut rig = rig_on(Massive::without_today()).await;
    rig.extra_config = "data_feed = \"delayed\"".into();
    close_at_night(&rig);
    assert_says(&run(&rig, "backfill", "--from 2025-03-04").await, 1, &["without today's bars"]);

    let market = rig.exchange.market().clone();
    let upgraded = cast::start(Massive::default(), market, time(NOW)).await;
    rig.rest_url = upgraded.rest_url();
    rig.extra_config = String::new();
    assert_says(&run(&rig, "backfill", "--from 2025-03-04").await, 0, &[]);
    assert_eq!(sessions(&rig).await, [(960, true), (382, true)]);
}
