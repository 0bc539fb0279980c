//! kill -9, and what the next start makes of it.

use std::time::Duration;

use super::*;
use crate::support::exchange::time;
use crate::support::process::eventually;
use crate::support::rows;

#[tokio::test]
async fn after_kill_9_only_the_missing_minutes_are_fetched() {
    let rig = Rig::binance(&[BTC, ETH], "2025-03-03T03:00:10Z").await;
    let mut daemon = rig.start_and_settle().await;
    rig.advance_and_settle(4).await;
    daemon.kill();
    let first = rig.exchange.minute();
    let requests = rig.exchange.requests().len();
    rig.exchange.advance(6).await;

    let _daemon = rig.start_and_settle().await;
    for symbol in [BTC, ETH] {
        assert_eq!(asked_for(&rig.exchange, symbol, requests), [Span::new(first, first + 6)]);
    }
}

#[tokio::test]
async fn kill_9_at_any_point_of_the_start_leaves_a_database_that_works() {
    let rig = Rig::binance(&[BTC, ETH], "2025-03-03T09:00:10Z").await;
    for millis in (0..12).map(|step| 3 * step * step) {
        let mut daemon = rig.start();
        daemon.url().await;
        tokio::time::sleep(Duration::from_millis(millis)).await;
        rig.exchange.advance(1).await;
        daemon.kill();
    }
    rig.start_and_settle().await;
}

#[tokio::test]
async fn downtime_across_two_midnights_finishes_the_earlier_days() {
    let rig = Rig::binance(&[BTC], "2025-03-03T23:50:10Z").await;
    rig.start_and_settle().await.kill();
    rig.exchange.skip_to(time("2025-03-05T00:10:10Z"));
    let _daemon = rig.start_and_settle().await;
    let bars: Vec<_> = rig.stored().await.iter().map(|row| row.bars_in_day).collect();
    assert_eq!(bars, [1440, 1440, 10, 1440, 1440, 10]);
}

#[tokio::test]
async fn days_beyond_the_catch_up_limit_are_not_fetched() {
    let mut rig = Rig::binance(&[BTC], MORNING).await;
    rig.extra_config = "catch_up_days = 1\naudit_after = 'off'".into();
    rig.start_and_settle().await.kill();
    rig.exchange.skip_to(time("2025-03-07T00:10:10Z"));
    rig.first_minute = Minute::containing(time("2025-03-06T00:00:00Z"));

    let _daemon = rig.start();
    let left = eventually(async || {
        let is_left = |row: &rows::Row| row.time < rig.first_minute.start();
        let (left, caught_up): (Vec<_>, Vec<_>) = rig.stored().await.into_iter().partition(is_left);
        rows::compare(&caught_up, &rig.expected()).map(|()| left)
    })
    .await;
    assert!(left.iter().all(|row| row.date == "2025-03-03" && row.bars_in_day == 20), "{left:?}");
}

#[tokio::test]
async fn a_daemon_whose_venue_is_behind_does_not_overwrite_newer_rows() {
    let ahead = Rig::binance(&[BTC], "2025-03-03T00:40:10Z").await;
    ahead.start_and_settle().await.terminate().await;
    let mut behind = Rig::binance(&[BTC], MORNING).await;
    behind.database_url = ahead.database_url.clone();

    let mut daemon = behind.start();
    behind.subscribed().await;
    behind.exchange.advance(2).await;
    daemon.metric_reaches("vwapd_bars_total", 2.0).await;
    assert!(daemon.terminate().await.success());
    rows::compare(&ahead.stored().await, &ahead.expected()).unwrap();
}
