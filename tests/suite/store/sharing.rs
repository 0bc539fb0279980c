//! A database that others use too: publications, schemas, time zones and other programs' rows.

use sqlx::{Connection, PgConnection};
use vwapd::internal::store::StoreError;

use super::fixtures::*;
use super::leases::lead;
use crate::support::database::{
    Database, Kind, PrivateServer, on_every_database, on_every_server, open, query,
};
use crate::support::process::eventually;

on_every_database!(rows_of_other_programs_do_not_count);
on_every_server!(
    every_table_works_under_a_publication,
    an_upgrade_works_under_a_publication,
    a_table_that_looks_like_ours_is_not_altered,
    readers_need_no_search_path_nor_new_grants,
    timestamp_columns_read_the_same_in_any_zone,
    an_upgrade_that_waits_for_one_reader_lets_others_pass,
);

const PUBLISH: &str = "CREATE PUBLICATION everything FOR ALL TABLES;";

async fn assert_writes_go_on(database: &Database) {
    let store = &*database.store().await;
    let lease = lead(store, "feed").await;
    for (offset, price) in [(-1, 1.0), (0, 1.0), (0, 2.0)] {
        let next = batch([row("A", offset, price)], [bar("A", offset, price)]);
        assert!(store.write(&next, Some(&*lease)).await.unwrap().refused.is_empty());
    }
    assert!(values(store, "A").await.ends_with(&[(-1, 1.0), (0, 2.0)]));
    // The server asks for a replica identity even of an empty table, so this covers tables yet to come.
    let tables = "SELECT oid::regclass FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace";
    for table in database.query(tables).await.concat() {
        database.query(&format!("DELETE FROM {table}")).await;
    }
}

async fn every_table_works_under_a_publication(database: Database) {
    database.query(PUBLISH).await;
    assert_writes_go_on(&database).await;
}

async fn an_upgrade_works_under_a_publication(database: Database) {
    database.query(&format!("{RELEASED_SCHEMA} {} {PUBLISH}", past_rows(40))).await;
    assert_writes_go_on(&database).await;
}

/// Made by our own first migration, but not by the one whose other tables are here.
async fn a_table_that_looks_like_ours_is_not_altered(database: Database) {
    database.query(&format!("{RELEASED_SCHEMA} {}", past_rows(40))).await;
    let ours = "SELECT 'DROP TABLE ' || relname || ' CASCADE' FROM pg_class WHERE relname ~ '^vwapd_' AND relkind = 'r' \
        UNION ALL SELECT 'DROP FUNCTION IF EXISTS ' || proname FROM pg_proc WHERE proname ~ '^vwapd_'";
    for drop in database.query(ours).await.concat() {
        database.query(&drop).await;
    }
    database.query(RELEASED_SCHEMA).await;
    let shape = "SELECT oid, xmin, relreplident FROM pg_class WHERE oid = 'daily_indicators'::regclass \
        OR oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = 'daily_indicators'::regclass) ORDER BY 1";
    let before = database.query(shape).await;
    let store = database.store().await;
    store.merge_row_chunks().await.unwrap();
    assert_eq!(database.query(shape).await, before);
    if database.kind == Kind::Timescale {
        let intervals = "SELECT DISTINCT time_interval FROM timescaledb_information.dimensions";
        assert_eq!(database.value(intervals).await, "1 day");
    }

    database.query(PUBLISH).await;
    let error = store.write(&batch([row("A", -1, 1.0)], []), None).await;
    assert!(
        matches!(&error, Err(StoreError::Setup(why)) if why.contains("REPLICA IDENTITY FULL")),
        "{error:?}"
    );
}

const READS: &str = r#"SELECT (SELECT count(*) FROM "Market".vwapd_latest),
    (SELECT count(*) FROM "Market".vwapd_series('A')),
    (SELECT count(*) FROM "Market".vwapd_series('A', '2025-01-06', 'UTC')),
    (SELECT count(*) FROM "Market".vwapd_bars('A', '2025-01-06Z', 'infinity'))"#;

/// Gives the URL of a daemon whose objects are in a schema of their own.
async fn fill_own_schema(url: &str) -> String {
    query(url, r#"CREATE SCHEMA "Market""#).await.unwrap();
    let mut url = url::Url::parse(url).unwrap();
    url.query_pairs_mut().append_pair("options", r#"-c search_path="Market""#);
    let store = open(url.as_str());
    store.migrate().await.unwrap();
    put(&*store, batch([row("A", 1, 1.0)], [bar("A", 0, 1.0), bar("A", 1, 1.0)])).await;
    url.into()
}

async fn readers_need_no_search_path_nor_new_grants(database: Database) {
    fill_own_schema(&database.url).await;
    let as_reader = format!(
        r#"BEGIN; CREATE ROLE {0}; GRANT USAGE ON SCHEMA "Market" TO {0}; SET search_path = "Market";
        GRANT SELECT ON vwapd_latest, daily_indicators, vwapd_candles TO {0};
        SET search_path = ''; {READS}; SET ROLE {0}; SELECT close FROM "Market".vwapd_latest; ROLLBACK"#,
        database.value("SELECT current_database()").await
    );
    assert_eq!(database.query(&as_reader).await.concat(), ["1", "2", "2", "2", "1.1"]);
}

#[tokio::test]
#[ignore = "needs TEST_SERVER"]
async fn a_dump_of_timescale_restores_on_a_private_server() {
    let server = PrivateServer::new().await;
    query(&server.url, "CREATE EXTENSION timescaledb").await.unwrap();
    let daemon = fill_own_schema(&server.url).await;
    let view = r#"CREATE MATERIALIZED VIEW theirs AS SELECT * FROM "Market".vwapd_series('A')"#;
    query(&server.url, view).await.unwrap();

    let copy = server.restored_copy().await;
    let reads = format!(r#"{READS}; SELECT count(*) FROM theirs; TABLE "Market".vwapd_own_tables"#);
    let expected = ["1", "2", "2", "2", "2", r#""Market".daily_indicators"#];
    assert_eq!(query(&copy, &reads).await.unwrap().concat(), expected);
    let store = open(&daemon.replace(&server.url, &copy));
    store.migrate().await.unwrap();
    put(&*store, batch([row("A", 2, 2.0)], [bar("A", 2, 1.0)])).await;
    assert_eq!(values(&*store, "A").await, [(2, 2.0)]);
}

#[tokio::test]
#[ignore = "needs TEST_SERVER"]
async fn a_released_timescale_table_is_still_ours_after_a_restore_on_a_private_server() {
    let server = PrivateServer::new().await;
    query(&server.url, &format!("{RELEASED_SCHEMA} {}", past_rows(3))).await.unwrap();
    let copy = server.restored_copy().await;
    open(&copy).migrate().await.unwrap();
    assert_eq!(query(&copy, "TABLE vwapd_own_tables").await.unwrap(), [["daily_indicators"]]);
}

async fn timestamp_columns_read_the_same_in_any_zone(database: Database) {
    let table = "CREATE TABLE daily_indicators (symbol varchar, indicator_type text, timeframe text, \
        calculation_timestamp timestamp, expiration_date timestamp, value_data jsonb, metadata jsonb)";
    database.query(table).await;
    let bars = [0, 700, DAY - 1].map(|offset| bar("A", offset, 1.0));
    put(&*database.store().await, batch([row("A", DAY - 1, 1.0)], bars)).await;
    for zone in ["UTC", "Asia/Tokyo", "America/Los_Angeles"] {
        let reads = format!(
            "SET timezone = '{zone}'; \
             SELECT time AT TIME ZONE 'UTC', session_end AT TIME ZONE 'UTC', close FROM vwapd_latest; \
             SELECT count(*) FROM vwapd_series('A'); SELECT count(*) FROM vwapd_series('A', '2025-01-06')"
        );
        let expected = ["2025-01-06 23:59:00", "2025-01-07 00:00:00", "1.1", "3", "3"];
        assert_eq!(database.query(&reads).await.concat(), expected, "{zone}");
    }
}

async fn rows_of_other_programs_do_not_count(database: Database) {
    let store = &*database.store().await;
    put(store, batch([row("A", 5, 1.0)], [])).await;
    let theirs = r#"INSERT INTO daily_indicators VALUES
        ('A', 'vwap_distance', '1min', '2025-01-06T00:09:00Z', '2025-02-01T00:00:00Z', '{"vwap": "far"}', NULL),
        ('A', 'vwap_slope', '1min', '2025-01-06T00:01:00Z', '2025-01-07T00:00:00Z', '{}', '{"complete": "x"}'),
        ('A', 'rolling_vwap_20', '1min', '2025-01-08T00:00:00Z', NULL, '{"vwap": 3}', '{"venue": "x"}')"#;
    database.query(theirs).await;
    assert_eq!(database.value("SELECT indicator_type FROM vwapd_latest").await, "vwap");
    assert_eq!(values(store, "A").await, [(5, 1.0)]);
}

async fn an_upgrade_that_waits_for_one_reader_lets_others_pass(database: Database) {
    database.query(&format!("{RELEASED_SCHEMA} {}", past_rows(3))).await;
    let mut report = PgConnection::connect(&database.url).await.unwrap();
    let read = sqlx::raw_sql("BEGIN; SELECT FROM daily_indicators, vwapd_latest");
    read.execute(&mut report).await.unwrap();
    let others = async {
        let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'";
        eventually(async || database.query(waiting).await.pop().ok_or("nothing waits")).await;
        let count = "SET lock_timeout = '20s'; SELECT count(*) FROM vwapd_latest";
        assert_eq!(database.value(count).await, "2");
        report.close().await.unwrap();
    };
    tokio::join!(database.store(), others);
}
