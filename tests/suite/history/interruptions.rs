//! Work that stops halfway leaves no wrong row complete.

use super::*;
use crate::support::database::{Database, Kind};
use crate::support::process::eventually;

async fn sql(rig: &Rig, statement: &str) {
    database::query(&rig.database_url, statement).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_repair_that_stops_after_its_bars_leaves_all_that_covers_them_incomplete() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-06T00:02:30Z").await;
    rig.extra_config = "anchors = ['week']\nrolling = [5, 2000, '36h']".into();
    succeed(&rig, "backfill", "--from 2025-03-03 --to 2025-03-05").await;
    revise(&rig, minute("03T23:00"));
    let refuse_rows = "CREATE TRIGGER stop BEFORE INSERT ON daily_indicators BEGIN SELECT RAISE(ABORT, 'stopped'); END";
    sql(&rig, refuse_rows).await;
    fail(&rig, "verify", "--date 2025-03-03 --repair", "stopped").await;
    assert_eq!(completeness(&rig, "vwap_week").await, [false, false, false]);
    for window in ["rolling_vwap_2000", "rolling_vwap_36h"] {
        assert_eq!(completeness(&rig, window).await, [false, false, true], "{window}");
    }
    assert_eq!(completeness(&rig, "rolling_vwap_5").await, [false, true, true]);

    sql(&rig, "DROP TRIGGER stop").await;
    succeed(&rig, "verify", "--date 2025-03-03 --repair").await;
    assert!(rig.stored().await.iter().all(|row| row.complete));
    succeed(&rig, "verify", "--date 2025-03-05").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_last_row_of_an_indicator_that_leaves_the_config_turns_incomplete() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T00:20:30Z").await;
    rig.extra_config = "anchors = ['week']".into();
    let mut daemon = rig.start();
    rig.newest_row(SYMBOL, |row| row.complete).await;
    assert!(daemon.terminate().await.success());
    rig.extra_config = String::new();
    rig.recipe.rolling = 7;
    let _daemon = rig.start();
    eventually(async || {
        let rows =
            rig.stored().await.into_iter().map(|row| format!("{} {}", row.indicator, row.complete));
        let rows = rows.collect::<Vec<_>>().join(", ");
        (rows == "rolling_vwap_5 false, rolling_vwap_7 true, vwap true, vwap_week false")
            .then_some(())
            .ok_or(rows)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_session_that_is_too_old_to_finish_is_marked_before_the_progress_passes_it() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T00:20:30Z").await;
    assert!(rig.start_and_settle().await.terminate().await.success());
    let witness = "CREATE TABLE seen (complete); CREATE TRIGGER moved AFTER UPDATE OF resume_from ON vwapd_symbols BEGIN
        INSERT INTO seen SELECT metadata ->> 'complete' FROM daily_indicators WHERE calculation_timestamp < '2025-03-04'; END";
    sql(&rig, witness).await;
    rig.exchange.skip_to(time("2025-03-09T03:00:30Z"));
    rig.extra_config = "catch_up_days = 0".into();
    let _daemon = rig.start();
    rig.newest_row(SYMBOL, |row| row.date == "2025-03-09").await;
    let seen =
        database::query(&rig.database_url, "SELECT DISTINCT CAST(complete AS text) FROM seen")
            .await;
    assert_eq!(seen.unwrap().concat(), ["0"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_edge_minutes_of_a_list_of_trades_replace_no_bar() {
    let rig = wednesday().await;
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    let price = market_bars(&rig, span("03T10:00", "03T10:01"))[0].close;
    let trades = ["10:00:50", "10:00:55", "10:01:05", "10:01:09"]
        .map(|at| format!("2025-03-03T{at}Z,{price},0.5\n"));
    std::fs::write(
        rig.folder.path().join("trades.csv"),
        format!("time,price,size\n{}", trades.concat()),
    )
    .unwrap();
    let log = succeed(&rig, "import", "trades.csv --symbol BTCUSDT").await;
    assert!(log.contains("the minutes of 2025-03-03T10:00:00Z and 2025-03-03T10:01:00Z"), "{log}");
    assert_right(&rig).await;
    let log = succeed(&rig, "import", "trades.csv --symbol BTCUSDT --assume-complete").await;
    assert!(log.contains("corrections: 2"), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_failover_of_timescale_that_loses_the_end_of_a_finished_session_is_made_good() {
    let database = Database::new(Kind::Timescale).await;
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T23:50:30Z").await;
    rig.database_url = database.url.clone();
    rig.extra_config = "audit_after = 'off'".into();
    let _daemon = rig.start_and_settle().await;
    rig.advance_and_settle(45).await;
    let wait_for = async |query: &str| {
        eventually(async || (database.value(query).await == "1").then_some(()).ok_or(query)).await;
    };
    wait_for("SELECT count(*) FROM vwapd_symbols WHERE resume_from = '2025-03-04Z'").await;
    let fail_over = "DELETE FROM vwapd_candles WHERE time >= '2025-03-03T23:55Z'; COMMIT;
        SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = 'vwapd'";
    database.query(fail_over).await;
    wait_for("SELECT count(*) FROM vwapd_candles WHERE time = '2025-03-03T23:55Z'").await;
    rig.settled().await;
}
