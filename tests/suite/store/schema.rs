//! Migrations, and living in someone else's database.

use vwapd::internal::store::{DeleteMode, StoreError};

use super::fixtures::*;
use super::leases::lead;
use crate::support::database::{Database, Kind, on_every_database, on_every_server, open};

on_every_database!(
    daemons_that_start_together_migrate_once,
    someone_elses_tables_are_used_as_they_are,
    an_unfit_table_is_explained,
    a_newer_schema_is_refused,
);
on_every_server!(a_role_without_ddl_rights_can_run, the_time_zone_of_the_server_changes_nothing);

fn setup_error(result: Result<(), StoreError>) -> String {
    let Err(StoreError::Setup(why)) = result else { panic!("{result:?}") };
    why
}

async fn daemons_that_start_together_migrate_once(database: Database) {
    futures_util::future::join_all((0..4).map(|_| database.store())).await;
    let definition = "SELECT name, display_order, category, class_name, method_name, instantiation_params, \
        min_bars_required, display_name FROM indicator_definitions WHERE enabled AND short_description <> ''";
    let expected = ["vwap", "61", "volume", "VWAPIndicator", "calculate", "{}", "1", "VWAP"];
    assert_eq!(database.query(definition).await, [expected]);
}

async fn someone_elses_tables_are_used_as_they_are(database: Database) {
    let (key, shape) = match database.kind {
        Kind::Sqlite => {
            ("integer", "SELECT sql FROM sqlite_schema WHERE tbl_name NOT LIKE 'vwapd%'")
        }
        _ => (
            "bigserial",
            "SELECT relname, relnatts, reloptions, relhastriggers, relhassubclass, \
                 (SELECT count(*) FROM pg_depend WHERE refobjid = pg_class.oid) \
             FROM pg_class WHERE relname ~ '^(daily_indicators|indicator_definitions|_sqlx)' ORDER BY 1",
        ),
    };
    database
        .query(&format!(
            "CREATE TABLE daily_indicators (id {key} PRIMARY KEY, note text DEFAULT 'theirs' NOT NULL, \
                 metadata jsonb, symbol varchar(20), indicator_type varchar(50), timeframe varchar(10), \
                 calculation_timestamp timestamptz, expiration_date timestamptz, value_data jsonb); \
             CREATE TABLE indicator_definitions (name text); \
             CREATE TABLE _sqlx_migrations (version bigint); INSERT INTO _sqlx_migrations VALUES (1); \
             INSERT INTO daily_indicators (symbol, indicator_type, timeframe, calculation_timestamp) VALUES \
                 ('A', 'rsi', '1min', '2025-01-06T00:01:00Z'), ('A', 'vwap', '5min', '2025-01-06T00:01:00Z'), \
                 ('A', 'vwapx', '1min', '2025-01-06T00:01:00Z'), ('B', 'vwap', '1min', '2025-01-06T00:01:00Z'), \
                 ('A', 'vwap', '1min', '2025-01-06T00:01:00Z'), ('A', 'vwap', '1min', '2025-01-06T00:02:00Z')"
        ))
        .await;
    let theirs = async || {
        let rows = "SELECT * FROM daily_indicators WHERE id <= 4 ORDER BY id; \
            SELECT * FROM indicator_definitions; SELECT * FROM _sqlx_migrations";
        (database.query(shape).await, database.query(rows).await)
    };
    let before = theirs().await;
    let store = &*database.store().await;
    put(store, batch([row("A", 5, 1.0)], [])).await;
    put(store, batch([row("A", 6, 2.0)], [])).await;
    store.drop_bars(&symbols(&["A"]), ALL_TIME, DeleteMode::WholeChunks).await.unwrap();
    assert_eq!(values(store, "A").await, [(6, 2.0)]);
    assert_eq!(
        database.value("SELECT indicator_type FROM vwapd_latest WHERE symbol = 'A'").await,
        "vwap"
    );
    assert_eq!(theirs().await, before);
}

async fn an_unfit_table_is_explained(database: Database) {
    let table = "CREATE TABLE daily_indicators (symbol text, indicator_type text, timeframe text, \
        calculation_timestamp timestamptz, value_data jsonb, metadata text, desk text NOT NULL)";
    database.query(table).await;
    let why = setup_error(open(&database.url).migrate().await);
    assert!(why.contains("no column expiration_date") && why.contains("desk is NOT NULL"), "{why}");
    assert_eq!(why.contains("metadata is text, not jsonb"), database.kind != Kind::Sqlite, "{why}");
}

async fn a_newer_schema_is_refused(database: Database) {
    let store = database.store().await;
    database.query("INSERT INTO vwapd_migrations (version) VALUES (999)").await;
    assert!(setup_error(store.migrate().await).contains("schema version 999"));
}

async fn a_role_without_ddl_rights_can_run(database: Database) {
    let role = database.value("SELECT current_database()").await;
    database
        .query(&format!(
            "CREATE ROLE {role} LOGIN PASSWORD 'test'; REVOKE CREATE ON SCHEMA public FROM public"
        ))
        .await;
    let mut url = url::Url::parse(&database.url).unwrap();
    url.set_username(&role).and(url.set_password(Some("test"))).unwrap();
    let store = &*open(url.as_str());
    assert!(setup_error(store.migrate().await).contains("run `vwapd migrate`"));

    database.store().await;
    assert!(super::grants::migrate(&database.url, &["--grant", &role]).await.0);
    store.migrate().await.unwrap();
    let lease = lead(store, "feed").await;
    let next = batch([row("A", 0, 1.0)], [bar("A", 0, 1.0), bar("A", DAY, 1.0)]);
    assert_eq!(store.write(&next, Some(&*lease)).await.unwrap().refused, [""; 0]);
    vwapd::internal::history::set_retention(store, "feed", Some("{}")).await.unwrap();
    store
        .drop_bars(
            &symbols(&["A"]),
            vwapd_core::market::Span::new(MONDAY, MONDAY + DAY),
            DeleteMode::WholeChunks,
        )
        .await
        .unwrap();
    assert_eq!(values(store, "A").await, [(0, 1.0)]);
    assert_eq!(bars(store, &symbols(&["A"]), ALL_TIME).await, [bar("A", DAY, 1.0)]);
    database.query(&format!("DROP OWNED BY {role}; DROP ROLE {role}")).await;
}

async fn the_time_zone_of_the_server_changes_nothing(database: Database) {
    let name = database.value("SELECT current_database()").await;
    database.query(&format!("ALTER DATABASE {name} SET timezone = 'Pacific/Chatham'")).await;
    let store = &*database.store().await;
    for offset in [0, 700, DAY - 1, DAY] {
        put(store, batch([row("A", offset, 1.0)], [bar("A", offset, 1.0)])).await;
    }
    assert_eq!(values(store, "A").await, [(DAY - 1, 1.0), (DAY, 1.0)]);
    let series =
        "SET timezone = 'Pacific/Chatham'; SELECT count(*) FROM vwapd_series('A', '2025-01-06')";
    assert_eq!(database.value(series).await, "3");
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn timescale_gets_two_hypertables_with_tuned_chunks() {
    let database = Database::new(Kind::Timescale).await;
    put(&*database.store().await, batch((0..90).map(|day| row("A", day * DAY, 1.0)), [])).await;
    let hypertables =
        "SELECT hypertable_name, time_interval FROM timescaledb_information.dimensions ORDER BY 1";
    let expected = [["daily_indicators", "30 days"], ["vwapd_candles", "1 day"]];
    assert_eq!(database.query(hypertables).await, expected);
    let tuned = "SELECT count(*) FROM show_chunks('daily_indicators') chunk JOIN pg_class ON oid = chunk \
        WHERE 'autovacuum_vacuum_scale_factor=0' = ANY(reloptions)";
    assert_eq!(database.value(tuned).await, "4");
}
