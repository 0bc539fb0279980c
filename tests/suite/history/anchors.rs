//! Saved anchors and windows of time, from the command line to the stored rows.

use super::*;
use crate::support::database::{Database, Kind, on_every_database, on_every_server};
use crate::support::process::{eventually, vwapd};
use crate::support::rows::{Row, bands, running, weighted};

on_every_database!(
    an_anchor_is_kept_moved_and_removed_by_sql,
    the_table_refuses_what_cannot_be_an_anchor
);
on_every_server!(a_trader_needs_only_the_table_and_holds_up_nobody);

async fn anchor(rig: &Rig, action: &str, flags: &str) -> (Option<i32>, String) {
    let mut command = vwapd();
    command.args(["anchor", action, "--config"]).arg(rig.write_config());
    let mut process = Process::spawn(command.args(flags.split_whitespace()));
    (process.exit().await.code(), process.log())
}

async fn rows_named(rig: &Rig, name: &str) -> Vec<Row> {
    rig.stored().await.into_iter().filter(|row| row.indicator == name).collect()
}

/// Waits until the newest row of this name is complete, and is that of the venue's bars since `from`.
async fn becomes(rig: &Rig, name: &str, from: Minute) {
    let bars = market_bars(rig, Span::new(from, rig.exchange.minute()));
    let value = if name.starts_with("rolling") { weighted(&bars) } else { running(&bars) };
    let values = value.map(|(vwap, sigma)| bands(vwap, sigma)).unwrap();
    let time = bars.last().unwrap().time;
    eventually(async || {
        let row = rows_named(rig, name).await.pop().ok_or(format!("no row of {name}"))?;
        let expected = Row { values, time, complete: true, ..row.clone() };
        row.matches(&expected).then_some(()).ok_or(format!("{row:?} is not {expected:?}"))
    })
    .await;
}

async fn an_anchor_is_kept_moved_and_removed_by_sql(database: Database) {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-05T00:20:30Z").await;
    rig.database_url.clone_from(&database.url);
    let mut daemon = rig.start_and_settle().await;
    database
        .query("INSERT INTO vwapd_anchors VALUES ('BTCUSDT', 'low', '2025-03-04T23:00:00+01:00')")
        .await;
    becomes(&rig, "vwap_low", minute("04T22:00")).await;
    rig.exchange.advance(2).await;
    becomes(&rig, "vwap_low", minute("04T22:00")).await;

    let _standby = rig.start();
    daemon.kill();
    database.query("UPDATE vwapd_anchors SET since = '2025-03-05T00:09:30Z'").await;
    becomes(&rig, "vwap_low", minute("05T00:10")).await;
    let moved = full_rows(&rig).await.into_iter().find(|row| row.indicator_type == "vwap_low");
    assert_eq!(moved.unwrap().metadata["since"], "2025-03-05T00:10:00Z");

    let is_sqlite = database.kind == Kind::Sqlite;
    database
        .query(if is_sqlite { "DELETE FROM vwapd_anchors" } else { "TRUNCATE vwapd_anchors" })
        .await;
    rig.subscribed().await;
    rig.advance_and_settle(2).await;
}

async fn the_table_refuses_what_cannot_be_an_anchor(database: Database) {
    database.store().await;
    let insert = async |rows: &str| {
        database::query(&database.url, &format!("INSERT INTO vwapd_anchors VALUES {rows}")).await
    };
    let many = Vec::from_iter((0..65).map(|n| format!("('A', 'n{n}', '2025-01-01T00:00Z')")));
    for (rows, cause) in [
        ("('A', 'Low', '2025-01-01T00:00Z')", "name_has_1_to_32_lowercase"),
        ("('A', 'a,b=1', '2025-01-01T00:00Z')", "name_has_1_to_32_lowercase"),
        ("('A', '', '2025-01-01T00:00Z')", "name_has_1_to_32_lowercase"),
        ("('', 'a', '2025-01-01T00:00Z')", "symbol_has_1_to_256_bytes"),
        ("('A', 'a', '1970-01-01T00:00Z')", "from_2000_to_2099"),
        ("('A', 'a', 'infinity')", "from_2000_to_2099"),
        (&many.join(","), "at most 64 saved anchors"),
    ] {
        let error = insert(rows).await.unwrap_err().to_string();
        assert!(error.contains(cause), "{rows}: {error}");
    }
    insert(&many[..64].join(",")).await.unwrap();
}

async fn a_trader_needs_only_the_table_and_holds_up_nobody(database: Database) {
    use sqlx::{Connection, Executor};

    let mut rig = Rig::binance(&[SYMBOL], "2025-03-05T00:20:30Z").await;
    rig.database_url.clone_from(&database.url);
    let _daemon = rig.start_and_settle().await;
    // A built-in role, which has no rights in this database and needs no cleaning up.
    database.query("GRANT INSERT ON vwapd_anchors TO pg_monitor").await;
    let mut trader = sqlx::PgConnection::connect(&database.url).await.unwrap();
    let insert = "SET ROLE pg_monitor; CREATE TEMP TABLE vwapd_rebuilds (mine int); BEGIN;
        INSERT INTO vwapd_anchors VALUES ('BTCUSDT', 'order', '2025-03-05T00:05Z')";
    trader.execute(insert).await.unwrap();
    rig.advance_and_settle(2).await;
    trader.execute("COMMIT").await.unwrap();
    becomes(&rig, "vwap_order", minute("05T00:05")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_anchor_gets_its_history_and_holds_retention_back() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-20T00:20:30Z").await;
    succeed(&rig, "backfill", "--from 2025-03-03 --to 2025-03-03").await;
    let added = anchor(&rig, "add", "--symbol btcusdt --name News --since 2025-03-08").await;
    let expected = "BTCUSDT has vwap_news since 2025-03-08T00:00:00Z\n\
        note: no daemon runs BTCUSDT, so the anchor has no rows yet; \
        `vwapd backfill --symbol BTCUSDT --from 2025-03-08T00:00:00Z` writes them\n";
    assert_eq!(added, (Some(0), expected.into()));
    rig.env.push(("VWAPD_DATABASE__CANDLE_RETENTION", "7d".into()));
    let daemon = rig.start();
    becomes(&rig, "vwap_news", minute("08T00:00")).await;
    eventually(async || {
        let oldest =
            database::query(&rig.database_url, "SELECT min(time) FROM vwapd_candles").await;
        let oldest = oldest.unwrap().concat().concat();
        (oldest == "2025-03-08T00:00:00Z").then_some(()).ok_or(oldest)
    })
    .await;

    revise(&rig, minute("15T12:00"));
    succeed(&rig, "verify", "--date 2025-03-15 --repair").await;
    // The command writes the row too. Until the daemon has rebuilt it, it may be the old one, marked incomplete.
    eventually(async || {
        let asked = database::query(&rig.database_url, "SELECT symbol FROM vwapd_rebuilds").await;
        let asked = asked.unwrap();
        asked.is_empty().then_some(()).ok_or(format!("{asked:?} is not rebuilt"))
    })
    .await;
    becomes(&rig, "vwap_news", minute("08T00:00")).await;
    let (_, series) = daemon.get("/api/v1/series?symbol=BTCUSDT").await;
    let series: serde_json::Value = serde_json::from_str(&series).unwrap();
    let point = &series["points"].as_array().unwrap().last().unwrap()["indicators"]["vwap_news"];
    assert_eq!(point["vwap"], rows_named(&rig, "vwap_news").await.pop().unwrap().values[0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_names_what_it_refuses() {
    let mut rig = wednesday().await;
    rig.extra_config = "anchors = ['week']".into();
    let low = "--symbol BTCUSDT --name low --since 2025-03-05T00:05Z";
    for (action, flags, code, text) in [
        ("add", low, 0, "vwap_low"),
        ("add", low, 0, "vwap_low"),
        ("add", "--symbol BTCUSDT --name low --since 2025-03-04", 1, "since 2025-03-05T00:05"),
        ("add", "--symbol BTCUSDT --name week --since 2025-03-04", 1, "the config has an anchor"),
        ("add", "--symbol BTCUSDT --name a-b --since 2025-03-04", 2, "letters, digits"),
        ("add", "--symbol BTCUSDT --name old --since 1999-03-04", 1, "2000_to_2099"),
        ("add", "--symbol BTCUSD --name low --since 2025-03-04", 1, "no feed lists"),
        ("list", "", 0, "BTCUSDT\tlow\t2025-03-05T00:05:00Z\n"),
        ("remove", "--symbol BTCUSDT --name low", 0, "no vwap_low"),
        ("remove", "--symbol BTCUSDT --name low", 1, "no saved anchor low"),
    ] {
        let (found, log) = anchor(&rig, action, flags).await;
        assert!(found == Some(code) && log.contains(text), "{action} {flags}: {found:?} {log}");
    }
    let clash = "INSERT INTO vwapd_anchors VALUES ('BTCUSDT', 'week', '2025-03-05T00:05Z')";
    database::query(&rig.database_url, clash).await.unwrap();
    let daemon = rig.start();
    daemon.logs("the config has an anchor named week").await;
    becomes(&rig, "vwap_week", minute("03T00:00")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_window_of_time_holds_its_hours_however_few_bars_they_have() {
    let mut rig = wednesday().await;
    rig.extra_config = "rolling = [5, '12h']".into();
    rig.exchange.market().remove(SYMBOL, span("04T15:00", "04T21:00"));
    let _daemon = rig.start();
    becomes(&rig, "rolling_vwap_12h", minute("04T12:20")).await;
    rig.subscribed().await;
    rig.exchange.advance(3).await;
    becomes(&rig, "rolling_vwap_12h", minute("04T12:23")).await;
    succeed(&rig, "verify", "--date 2025-03-05").await;

    let file = write_file(&rig, &market_bars(&rig, span("03T07:00", "05T00:23")));
    let output = vwapd().arg("calc").arg(file).args(["--rolling", "5,12h"]).output().unwrap();
    let table = String::from_utf8(output.stdout).unwrap();
    let stored = rows_named(&rig, "rolling_vwap_12h").await[0].values[0];
    assert!(table.lines().next().unwrap().ends_with(",rolling_vwap,rolling_vwap_12h"));
    assert!(table.ends_with(&format!(",{stored}\n")), "{stored}");
}
