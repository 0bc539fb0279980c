//! The audit, retention and the side tables, when a start is slow or short, or something is refused.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use vwapd::internal::mock::{HttpReply, RestFault};

use super::*;

impl World {
    async fn audited_until(&self) -> Option<Minute> {
        self.store.progress(&[BTC.into()]).await.unwrap()[0].audited_until
    }
}

#[tokio::test]
async fn the_session_of_a_very_short_run_is_audited() {
    let mut world = binance(MIDNIGHT - 30).await;
    world.start().await;
    world.newest_row(BTC, "vwap", |row| row.is_complete()).await;
    world.stop(true).await;
    // The next run finishes the session before its audit has begun.
    world.set_bar(BTC, revised(world.truth[BTC][&(MIDNIGHT - 400)]));
    world.skip(DAY + 100);
    world.start_and_settle().await;
}

#[tokio::test]
async fn retention_waits_for_a_feed_that_starts_slowly() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.settings.has_retention = true;
    world.run(&world.settings, "backfill --from 2025-02-23 --to 2025-02-23").await;
    // The symbols get no progress until retention has made its first round.
    let refuse = "CREATE TRIGGER slow BEFORE UPDATE OF resume_from ON vwapd_symbols BEGIN SELECT RAISE(IGNORE); END";
    world.database.query(refuse).await;
    world.start().await;
    world.comes_to_rest().await.unwrap();
    world.comes_to_rest().await.unwrap();
    world
        .database
        .query("DROP TRIGGER slow; UPDATE vwapd_symbols SET resume_from = '2025-03-05T00:00:00Z'")
        .await;
    let old = "SELECT CAST(count(*) AS text) FROM vwapd_candles WHERE time < '2025-03-01'";
    eventually(async || {
        (world.database.value(old).await == "0").then_some(()).ok_or("old bars stay")
    })
    .await;
}

#[tokio::test]
async fn one_date_header_that_is_weeks_ahead_moves_nothing() {
    let mut world = binance(MIDNIGHT + 30).await;
    let leap = || {
        RestFault::Reply(
            HttpReply::new(503, "").with_header("date", "Mon, 28 Apr 2025 00:30:40 GMT"),
        )
    };
    world.feeds[0].exchange.faults().spoil_rest("", 1, leap());
    world.start_and_settle().await;
    // Only a stream that has been silent for some seconds lets a header set the clock.
    world.feeds[0].exchange.faults().spoil_rest("klines", 1, leap());
    world.feeds[0].exchange.faults().spoil_rest("klines", 1, RestFault::Hang);
    world.comes_to_rest().await.unwrap();
    world.comes_to_rest().await.unwrap();
    world.forget(&Settings::default(), ETH, None).await;
    world.settle().await;
    assert_eq!(world.audited_until().await, Some(MIDNIGHT));
}

#[tokio::test]
async fn an_audit_whose_progress_lies_in_the_future_starts_again() {
    let mut world = binance(MIDNIGHT - 5).await;
    world.start_and_settle().await;
    world.database.query("UPDATE vwapd_symbols SET audited_until = '2025-04-28T00:00:00Z'").await;
    world.restart().await;
    world.advance(16).await;
    eventually(async || {
        (world.audited_until().await == Some(MIDNIGHT)).then_some(()).ok_or("not audited")
    })
    .await;
}

#[tokio::test]
async fn tables_that_refuse_events_and_checkpoints_stop_no_row() {
    let mut world = binance(MIDNIGHT + 60).await;
    world.settings.max_age = Some(20);
    world.start_and_settle().await;
    let rename = |from, to| {
        format!(
            "ALTER TABLE {from}_crossings RENAME TO {to}_crossings; ALTER TABLE {from}_checkpoints RENAME TO {to}_checkpoints"
        )
    };
    world.database.query(&rename("vwapd", "hidden")).await;
    world.set_receiver_down(true);
    world.advance(12).await;
    world.stream_correction(BTC, revised(world.truth[BTC][&(MIDNIGHT + 5)])).await;
    world.settle().await;
    world.daemon().logs("cannot queue events").await;
    world.daemon().logs("cannot write checkpoints").await;

    // The events still come, and the checkpoint that missed the correction does not count.
    world.database.query(&rename("hidden", "vwapd")).await;
    world.set_receiver_down(false);
    world.advance(1).await;
    world.settle().await;
    world.restart().await;
    world.advance(1).await;
    world.settle().await;
}

#[tokio::test]
async fn a_sweep_that_fails_says_so() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.start_and_settle().await;
    world.comes_to_rest().await.unwrap();
    world.database.query("ALTER TABLE vwapd_anchors RENAME TO hidden").await;
    world.advance(61).await;
    world.daemon().logs("cannot mark the rows that no daemon will finish").await;
}

#[tokio::test]
async fn a_symbol_that_has_stopped_trading_is_audited_once() {
    let mut world = binance(MIDNIGHT - 5).await;
    world.feeds[0].exchange.market().halt(SOL, MIDNIGHT - 5);
    world.daemon = Some(world.spawn_daemon());
    world.newest_row(SOL, "vwap", |row| row.minute() == MIDNIGHT - 6).await;
    world.comes_to_rest().await.unwrap();
    let known = world.asked(SOL).len();
    world.advance(16).await;
    world.comes_to_rest().await.unwrap();
    let asked = world.asked(SOL).split_off(known);
    assert_eq!(asked.iter().filter(|span| span.contains(MIDNIGHT - 1000)).count(), 1, "{asked:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn looking_at_an_sqlite_lease_keeps_nobody_from_it() {
    let world = binance(MIDNIGHT).await;
    // Each key is taken once, since a process that another test is starting may still hold the last one's file.
    let key = Arc::new(AtomicU32::new(0));
    let looking = tokio::spawn({
        let store = world.store.clone();
        let key = key.clone();
        async move {
            loop {
                store.is_led(&key.load(Ordering::Relaxed).to_string()).await.unwrap();
                tokio::task::yield_now().await;
            }
        }
    });
    for _ in 0..3000 {
        let next = key.fetch_add(1, Ordering::Relaxed) + 1;
        assert!(world.store.try_lead(&next.to_string()).await.unwrap().is_some());
    }
    looking.abort();
}
