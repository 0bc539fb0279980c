use vwapd::internal::mock::RestFault;

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn it_fills_whole_sessions_and_asks_for_nothing_twice() {
    let rig = wednesday().await;
    rig.exchange.market().remove(SYMBOL, span("03T10:00", "03T11:30"));
    succeed(&rig, "backfill", "--from 2025-03-03T14:00Z --to 2025-03-04T00:00Z").await;
    assert_eq!(completeness(&rig, "vwap").await, [true]);
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    assert_right(&rig).await;

    let requests = candle_requests(&rig);
    let log = succeed(&rig, "backfill", "--from 2025-03-03 --to 2025-03-09").await;
    assert!(log.contains("bars fetched: 0; rows written: 0, already right: 6"), "{log}");
    assert_eq!(candle_requests(&rig), requests);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_run_that_fails_leaves_incomplete_rows_and_the_next_finishes_them() {
    let rig = wednesday().await;
    let second_query = format!("startTime={}", (minute("03T00:00") + 997).start().millis());
    rig.exchange.faults().spoil_rest(&second_query, usize::MAX, RestFault::Truncated);
    fail(&rig, "backfill", "--from 2025-03-03", "the same command fetches the rest").await;
    assert_eq!(completeness(&rig, "vwap").await, [false]);

    rig.exchange.faults().clear();
    let log = succeed(&rig, "backfill", "--from 2025-03-03").await;
    assert!(log.contains(&format!("bars fetched: {}", 2900 - 998)), "{log}");
    assert_right(&rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_bar_is_left_out_until_the_venue_corrects_it() {
    let mut rig = wednesday().await;
    rig.env.push(("VWAPD_ANOMALY__ACCEPT_AFTER", "off".into()));
    rig.exchange.faults().spoil_rest(
        "klines",
        usize::MAX,
        RestFault::HalfBuilt(minute("04T09:00")),
    );
    fail(&rig, "backfill", "--from 2025-03-03", "anomalously low price").await;
    assert_eq!(completeness(&rig, "vwap").await, [true, false, true]);
    rig.exchange.faults().clear();
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    assert_right(&rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn empty_replies_do_not_pass_for_a_quiet_market() {
    let rig = wednesday().await;
    rig.exchange.faults().spoil_rest("klines", usize::MAX, RestFault::NoBars);
    fail(&rig, "backfill", "--from 2025-03-03", "the venue sent no bars").await;
    rig.exchange.faults().clear();
    rig.exchange.faults().spoil_rest("klines", 1, RestFault::NoBars);
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    assert_right(&rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_time_before_a_listing_is_quiet() {
    let rig = wednesday().await;
    rig.exchange.market().list(SYMBOL, minute("04T20:00"));
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    assert_right(&rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn anchors_and_windows_are_warmed_from_before_the_first_session() {
    let mut rows = vec![];
    for from in ["2025-03-03", "2025-03-05"] {
        let mut rig = wednesday().await;
        rig.extra_config = "anchors = ['week']".into();
        rig.recipe.rolling = 4000;
        succeed(&rig, "backfill", &format!("--from {from}")).await;
        rows.push(full_rows(&rig).await);
    }
    rows[0].retain(|row| row.calculation_timestamp >= minute("05T00:00").start());
    assert_eq!(rows[0], rows[1]);
    assert_eq!(rows[1].iter().filter(|row| row.metadata["complete"] == true).count(), 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn mistakes_on_the_command_line_are_named() {
    let rig = wednesday().await;
    fail(&rig, "backfill", "--from 2025-03-04 --to 2025-03-03", "after --to").await;
    fail(&rig, "backfill", "--from 2025-04-01", "after the venue's time").await;
    fail(&rig, "backfill", "--from 2025-03-05 --symbol BTCUSD", "BTCUSDT").await;
    fail(&rig, "backfill", "--from 2025-03-05 --feed kraken", "--feed can be binance").await;
    assert_eq!(candle_requests(&rig), 0);
}
