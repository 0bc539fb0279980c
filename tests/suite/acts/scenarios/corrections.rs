//! Corrections that meet another config, a bad bar or a failover.

use vwapd::Candle;
use vwapd_core::market::Source;
use vwapd_engine::batch::{Batch, Edit, StoredBar};

use super::*;

#[tokio::test]
async fn an_import_reaches_an_anchor_that_its_config_lacks() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.settings.anchors = vec![OLD_DAY];
    world.start_and_settle().await;
    let bar = revised(world.truth[BTC][&(OLD_DAY + 60)]);
    world.import_correction(&Settings::default(), BTC, bar).await;
    world.advance(1).await;
    world.settle().await;
}

#[tokio::test]
async fn an_imported_bar_stands_while_the_venue_keeps_sending_an_invalid_one() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.start_and_settle().await;
    // The first has never been stored. The second has, before the venue spoils it.
    for minute in [MIDNIGHT + 31, MIDNIGHT + 20] {
        let good = world.truth[BTC][&minute];
        let mut bad = good;
        bad.low = good.high + 1.0;
        world.feeds[0].exchange.market().set(BTC, bad);
        world.advance(3).await;
        world.feeds[0].exchange.push(BTC, bad).await;
        world.newest_row(BTC, "vwap", |row| !row.is_complete()).await;
        world.write_bars([good]);
        world.run(&world.settings, "import bars.csv --symbol BTCUSDT").await;
        world.settle().await;
        world.feeds[0].exchange.push(BTC, bad).await;
        world.advance(1).await;
        world.settle().await;
    }
    world.run(&world.settings, "verify --symbol BTCUSDT --date 2025-03-05").await;
}

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn a_correction_that_a_postgres_replica_lacks_is_stored_again() {
    let mut world = World::new(Kind::Postgres, 1, &[Venue::Dense], MIDNIGHT + 100).await;
    world.start_and_settle().await;
    for is_streamed in [true, false] {
        world.freeze_replica().await;
        let bar = revised(world.truth[BTC][&(world.now() - 45)]);
        if is_streamed {
            world.stream_correction(BTC, bar).await;
        } else {
            world.import_correction(&Settings::default(), BTC, bar).await;
        }
        world.advance(1).await;
        world.settle().await;
        world.fail_over().await;
        world.reconnect();
        world.advance(1).await;
        world.settle().await;
    }
}

/// The only volume of the symbol's session is in its second bar. Gives that bar without it.
fn leave_one_trade(world: &mut World) -> Candle {
    let without_volume =
        |bar: Candle| Candle::new(bar.time, bar.open, bar.high, bar.low, bar.close, 0.0);
    for minute in Span::new(MIDNIGHT, MIDNIGHT + 60).minutes().filter(|it| *it != MIDNIGHT + 1) {
        world.set_bar(SOL, without_volume(world.truth[SOL][&minute]));
    }
    without_volume(world.truth[SOL][&(MIDNIGHT + 1)])
}

#[tokio::test]
async fn a_row_without_a_value_goes_although_the_daemon_never_wrote_it() {
    let mut world = binance(MIDNIGHT + 10).await;
    let emptied = leave_one_trade(&mut world);
    world.start_and_settle().await;
    world.stop(true).await;
    world.skip(10);
    world.import_correction(&Settings::default(), SOL, emptied).await;
    assert_eq!(
        world.rows_of(SOL, "vwap").await.len(),
        1,
        "the import cannot know the later minutes"
    );
    world.start_and_settle().await;
    assert_eq!(world.rows_of(SOL, "vwap").await, []);
}

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn a_row_without_a_value_goes_again_when_a_postgres_replica_brings_it_back() {
    let mut world = World::new(Kind::Postgres, 1, &[Venue::Dense], MIDNIGHT + 10).await;
    let emptied = leave_one_trade(&mut world);
    world.start_and_settle().await;
    world.stop(true).await;
    world.import_correction(&Settings::default(), SOL, emptied).await;
    // The replica has the import, and has the request as answered, but lacks the deletion.
    world.freeze_replica().await;
    let answer = "DELETE FROM replica.vwapd_rebuilds; UPDATE replica.vwapd_symbols SET changed_since_minute = NULL";
    world.database.query(answer).await;
    world.start_and_settle().await;
    world.fail_over().await;
    assert_eq!(world.rows_of(SOL, "vwap").await.len(), 1);
    world.reconnect();
    world.settle().await;
    assert_eq!(world.rows_of(SOL, "vwap").await, []);
}

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn a_session_that_a_streamed_bar_has_reopened_is_stored_again_on_a_postgres_replica() {
    let mut world = World::new(Kind::Postgres, 1, &[Venue::Dense], MIDNIGHT + 100).await;
    world.start_and_settle().await;
    world.freeze_replica().await;
    world.stream_correction(BTC, revised(world.truth[BTC][&(MIDNIGHT - 90)])).await;
    let has_both_sessions = async |world: &World| {
        let rows = world.rows_of(BTC, "vwap").await;
        let is_done = rows.len() == 2 && rows.iter().all(StoredRow::is_complete);
        is_done.then_some(()).ok_or(format!("the rows are {rows:?}"))
    };
    eventually(async || has_both_sessions(&world).await).await;
    world.fail_over().await;
    world.reconnect();
    eventually(async || has_both_sessions(&world).await).await;
    world.settle().await;
}

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn a_correction_returns_although_the_daemon_has_already_read_the_postgres_replica() {
    let mut world = World::new(Kind::Postgres, 1, &[Venue::Dense], MIDNIGHT + 100).await;
    world.start_and_settle().await;
    world.freeze_replica().await;
    let old = world.truth[BTC][&(world.now() - 2)];
    world.stream_correction(BTC, revised(old)).await;
    world.settle().await;

    // The replica has the old bar, and an audit asks for a load before the daemon has noticed the failover.
    let mut batch = Batch::default();
    batch.bars.push(StoredBar { symbol: BTC.into(), candle: old, source: Source::Rest });
    batch.edit(BTC.into(), Edit::RequestRebuild(MIDNIGHT));
    world.store.write(&batch, None).await.unwrap();
    eventually(async || {
        let requests = world.database.value("SELECT count(*) FROM vwapd_rebuilds").await;
        (requests == "0").then_some(()).ok_or("the daemon has not loaded the symbol")
    })
    .await;

    world.fail_over().await;
    world.advance(1).await;
    world.daemon().logs("cannot use the database").await;
    world.reconnect();
    world.settle().await;
}
