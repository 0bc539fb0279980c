//! A database that takes no row: `check --connect`, readiness and the metric behind the alert.

use super::fixtures::*;
use crate::support::database::{Database, Kind, on_every_database, on_every_server};
use crate::support::exchange::Rig;
use crate::support::process::{Process, eventually, vwapd};

on_every_database!(a_constraint_that_refuses_every_row_fails_the_check_and_readiness);
on_every_server!(
    the_check_advises_the_owner_and_stores_nothing,
    a_limit_of_the_server_is_explained
);

const COLUMNS: &str = "symbol text, indicator_type text, timeframe text, calculation_timestamp timestamptz NOT NULL, \
    expiration_date timestamptz, value_data jsonb, metadata jsonb";

async fn rig_on(database: &Database) -> Rig {
    let mut rig = Rig::binance(&["BTCUSDT", "ETHUSDT"], "2025-03-03T00:20:05Z").await;
    rig.database_url.clone_from(&database.url);
    rig
}

/// What `check --connect` says of the database, with single spaces.
async fn check(rig: &Rig) -> String {
    let mut process = Process::spawn(rig.command("check").arg("--connect"));
    let has_passed = process.exit().await.success();
    let log = Vec::from_iter(process.log().split(' ').filter(|word| !word.is_empty())).join(" ");
    assert!(!(has_passed && log.contains("FAILED")));
    log
}

async fn a_constraint_that_refuses_every_row_fails_the_check_and_readiness(database: Database) {
    let rule = "CONSTRAINT only_daily CHECK (timeframe = '1d')";
    database.query(&format!("CREATE TABLE daily_indicators ({COLUMNS}, {rule})")).await;
    let rig = rig_on(&database).await;
    let fails =
        |report: String| report.contains("database FAILED") && report.contains("only_daily");
    assert!(fails(check(&rig).await), "before the first start");

    let daemon = rig.start();
    eventually(async || match daemon.get("/readyz").await {
        (503, body) if body.contains("only_daily") => Ok(()),
        (_, body) => Err(body),
    })
    .await;
    assert_eq!(daemon.metric(r#"part="database""#).await, 1.0);
    assert!(fails(check(&rig).await));

    // One refused symbol leaves the feed ready.
    let rule = "CHECK (symbol <> 'ETHUSDT')";
    let replace = format!(
        "BEGIN; DROP TABLE daily_indicators; CREATE TABLE daily_indicators ({COLUMNS}, {rule}); COMMIT"
    );
    database.query(&replace).await;
    rig.subscribed().await;
    rig.exchange.advance(1).await;
    eventually(async || {
        Some(daemon.get("/readyz").await).filter(|(status, _)| *status == 200).ok_or("unready")
    })
    .await;
    assert_eq!(daemon.metric(r#"part="database""#).await, 0.0);
}

async fn the_check_advises_the_owner_and_stores_nothing(database: Database) {
    database.query(&format!("CREATE TABLE daily_indicators ({COLUMNS})")).await;
    let mut advice = vec!["database ok", "CREATE INDEX", "REPLICA IDENTITY FULL"];
    if database.kind == Kind::Timescale {
        let convert = "CREATE EXTENSION timescaledb; SELECT create_hypertable('daily_indicators', 'calculation_timestamp')";
        database.query(convert).await;
        advice.push("set_chunk_time_interval");
    }
    let rig = rig_on(&database).await;
    let tables = "SELECT count(*) FROM pg_class WHERE relkind = 'r'";
    for _ in ["before the first migration", "after it"] {
        let before = database.value(tables).await;
        let report = check(&rig).await;
        assert!(advice.iter().all(|text| report.contains(text)), "{report}");
        assert_eq!(database.value(tables).await, before);
        database.store().await;
    }
    let stored = "SELECT symbol FROM daily_indicators UNION SELECT symbol FROM vwapd_candles UNION SELECT symbol FROM vwapd_symbols";
    assert!(database.query(stored).await.is_empty());

    let ours = Database::new(database.kind).await;
    ours.store().await;
    let report = check(&rig_on(&ours).await).await;
    assert!(report.contains("database ok") && !report.contains("advice"), "{report}");
}

#[test]
fn the_check_prints_the_growth_a_day() {
    let growth = |symbols: &str| {
        let feed = [("VWAPD_FEEDS__0__VENUE", "binance"), ("VWAPD_FEEDS__0__SYMBOLS", symbols)];
        let mut command = vwapd();
        command.arg("check").envs(feed).env("DATABASE_URL", "postgres://127.0.0.1:1/market");
        command.env("VWAPD_FEEDS__0__WS_URL", "ws://127.0.0.1:1");
        command.env("VWAPD_FEEDS__0__REST_URL", "http://127.0.0.1:1");
        let out = String::from_utf8(command.output().unwrap().stdout).unwrap();
        out.lines().find(|line| line.starts_with("growth")).unwrap().to_owned()
    };
    assert!(include_str!("../../../docs/database.md").contains(&growth("BTCUSDT,ETHUSDT")));
    assert_eq!(
        growth("*USDT"),
        "growth: up to 257 kB a day for each symbol that a pattern matches"
    );
}

async fn a_limit_of_the_server_is_explained(database: Database) {
    let store = database.store().await;
    let limit = "CREATE FUNCTION full_up() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE configuration_limit_exceeded; END'; \
        CREATE TRIGGER full_up BEFORE INSERT ON vwapd_candles FOR EACH ROW WHEN (NEW.symbol = 'B') EXECUTE FUNCTION full_up()";
    database.query(limit).await;
    let outcome =
        store.write(&batch([], [bar("A", 0, 1.0), bar("B", 0, 1.0)]), None).await.unwrap();
    assert!(
        matches!(&outcome.refused[..], [why] if why.contains("53400") && why.contains("segmentby"))
    );
    assert_eq!(bars(&*store, &symbols(&["A", "B"]), ALL_TIME).await, [bar("A", 0, 1.0)]);
}
