//! `database.compress_after`, where TimescaleDB has compression and where it has not.

use vwapd::internal::store::DeleteMode;
use vwapd_core::market::Span;
use vwapd_engine::batch::Edit;

use super::fixtures::*;
use crate::support::database::{Database, Kind, on_every_database};
use crate::support::exchange::Rig;
use crate::support::process::eventually;

on_every_database!(the_daemon_compresses_or_says_once_why_not);

const COMPRESSED: &str = "SELECT count(*) FROM timescaledb_information.chunks WHERE is_compressed";

async fn the_daemon_compresses_or_says_once_why_not(database: Database) {
    let old = (0..4).map(|day| bar("OLD", day * DAY, 1.0));
    put(&*database.store().await, batch([], old)).await;
    let mut rig = Rig::binance(&["BTCUSDT"], "2025-01-10T00:20:05Z").await;
    rig.database_url.clone_from(&database.url);
    rig.env.push(("VWAPD_DATABASE__COMPRESS_AFTER", "2d".into()));
    let daemon = rig.start_and_settle().await;
    let cause = match database.kind {
        Kind::Sqlite => "needs TimescaleDB",
        Kind::Postgres => "not a hypertable",
        Kind::Timescale if database.value("SHOW timescaledb.license").await == "apache" => "Apache",
        Kind::Timescale => {
            let count =
                async || Some(database.value(COMPRESSED).await).filter(|count| count == "2");
            eventually(async || count().await.ok_or("two days are not compressed")).await;
            return rig.advance_and_settle(2).await;
        }
    };
    assert!(daemon.logs("compress_after").await.contains(cause));
    rig.advance_and_settle(2).await;
    assert_eq!(daemon.log().matches("compress_after").count(), 1);
}

#[tokio::test]
#[ignore = "needs a TEST_DATABASE_URL with compression"]
async fn compressed_days_of_timescale_community_are_read_corrected_and_dropped() {
    let database = Database::new(Kind::Timescale).await;
    database.query("CREATE PUBLICATION everything FOR ALL TABLES").await;
    let store = &*database.store().await;
    let names = Vec::from_iter((0..120).map(|index| format!("S{index:03}")));
    let all = symbols(&Vec::from_iter(names.iter().map(String::as_str)));
    let minute = |offset, price| names.iter().map(move |name| bar(name, offset, price));
    let mut expected =
        Vec::from_iter((0..1000).chain([DAY]).flat_map(|offset| minute(offset, 1.0)));
    put(store, batch([row("S000", 999, 1.0)], expected.clone())).await;
    let size = "SELECT hypertable_size('vwapd_candles')";
    let size = async || database.value(size).await.parse::<u64>().unwrap();
    let before = size().await;

    store.compress_bars_before(MONDAY + DAY + 5).await.unwrap();
    assert_eq!(database.value(COMPRESSED).await, "1");
    assert!(size().await < before / 4);
    assert!(bars(store, &all, ALL_TIME).await == expected);
    let reads = "SELECT count(*) FROM vwapd_series('S000'); SELECT close FROM vwapd_latest";
    assert_eq!(database.query(reads).await.concat(), ["1000", "1.1"]);

    // These decompress more than the 100,000 bars that TimescaleDB allows by default.
    put(store, batch([], minute(0, 2.0))).await;
    expected.splice(..all.len(), minute(0, 2.0));
    assert!(bars(store, &all, ALL_TIME).await == expected);
    assert_eq!(store.revisions(&all, ALL_TIME).await.unwrap().len(), all.len());
    store.compress_bars_before(MONDAY + DAY).await.unwrap();
    let status = "SELECT max(_timescaledb_functions.chunk_status(chunk)) FROM show_chunks('vwapd_candles') chunk";
    assert_eq!(database.value(status).await, "1");

    let mut withdrawal = batch([], [bar("S001", 1200, 3.0)]);
    withdrawal.edit(all[1].clone(), Edit::DeleteBars(Span::new(MONDAY, MONDAY + 999)));
    put(store, withdrawal).await;
    let left = [bar("S001", 999, 1.0), bar("S001", 1200, 3.0), bar("S001", DAY, 1.0)];
    assert_eq!(bars(store, &all[1..2], ALL_TIME).await, left);
    let day = Span::new(MONDAY, MONDAY + DAY);
    for (gone, kept) in [(&all[..119], 1000), (&all[119..], 0)] {
        store.drop_bars(gone, day, DeleteMode::WholeChunks).await.unwrap();
        assert_eq!(bars(store, &all, day).await.len(), kept);
    }
}
