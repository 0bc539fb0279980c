//! Years of chunks on TimescaleDB: writes, the upgrade from daily chunks, and retention.

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use vwapd::internal::store::DeleteMode;
use vwapd_core::market::{Minute, Span};

use super::fixtures::*;
use crate::support::database::{Database, Kind, PrivateServer, open, query};
use crate::support::process::{Process, eventually, vwapd};

const CHUNKS: &str = "SELECT count(*) FROM show_chunks('daily_indicators')";
const CONTENTS: &str = "SELECT count(*), md5(string_agg(d::text, '' ORDER BY calculation_timestamp, symbol)) \
    FROM daily_indicators d";

async fn released(days: i64) -> Database {
    let database = Database::new(Kind::Timescale).await;
    database.query(&format!("{RELEASED_SCHEMA} {}", past_rows(days))).await;
    database
}

async fn begin(database: &Database, statements: &str) -> PgConnection {
    let mut connection = PgConnection::connect(&database.url).await.unwrap();
    sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut connection).await.unwrap();
    connection
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_locked_old_chunk_of_timescale_stops_neither_writes_nor_the_latest_values() {
    let database = released(100).await;
    let store = &*database.store().await;
    put(store, batch([row("A", 0, 1.0), row("B", 0, 1.0)], [bar("A", 0, 1.0)])).await;
    let oldest =
        "SELECT tableoid::regclass FROM daily_indicators ORDER BY calculation_timestamp LIMIT 1";
    let _maintenance =
        begin(&database, &format!("BEGIN; LOCK {}", database.value(oldest).await)).await;
    put(store, batch([row("A", 1, 2.0)], [bar("A", 1, 1.0)])).await;
    let latest = "SET lock_timeout = '1s'; SELECT vwap FROM vwapd_latest ORDER BY symbol; \
        SELECT count(*) FROM vwapd_series('A')";
    assert_eq!(database.query(latest).await.concat(), ["2", "1", "2"]);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn daily_chunks_of_timescale_are_merged_and_nothing_else_changes() {
    let database = released(100).await;
    let role = database.value("SELECT current_database()").await;
    database
        .query(&format!(
            "CREATE ROLE {role}; GRANT SELECT ON daily_indicators TO {role}; \
             DELETE FROM daily_indicators WHERE (value_data -> 'vwap')::int BETWEEN 20 AND 65; \
             ALTER TABLE daily_indicators ADD \"My note\" text DEFAULT 'new'; \
             UPDATE daily_indicators SET \"My note\" = 'old'; \
             INSERT INTO daily_indicators VALUES ('A', 'rsi', '1d', '2024-12-31Z', NULL, '[]'); \
             CREATE VIEW theirs AS SELECT * FROM daily_indicators; CREATE VIEW newest AS TABLE vwapd_latest; \
             CREATE PUBLICATION everything FOR ALL TABLES"
        ))
        .await;
    let before = database.query(CONTENTS).await;
    let mut earlier = begin(&database, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").await;

    let migrate = || Process::spawn(vwapd().arg("migrate").env("DATABASE_URL", &database.url));
    for mut process in [migrate(), migrate()] {
        assert!(process.exit().await.success());
    }
    assert!(database.value(CHUNKS).await.parse::<u32>().unwrap() <= 4);
    assert_eq!(database.query(CONTENTS).await, before);
    let seen: i64 =
        sqlx::query_scalar("SELECT count(*) FROM theirs").fetch_one(&mut earlier).await.unwrap();
    assert_eq!(seen.to_string(), before[0][0], "a snapshot from before the merge");
    earlier.close().await.unwrap();
    let ungranted =
        format!("{CHUNKS} chunk WHERE NOT has_table_privilege('{role}', chunk, 'SELECT')");
    assert_eq!(database.value(&ungranted).await, "0");

    let store = &*database.store().await;
    put(store, batch([row("A", -1, 7.0)], [])).await;
    assert_eq!(database.query("SELECT vwap FROM newest ORDER BY symbol").await, [["7"], ["0"]]);
    assert_eq!(database.query(CONTENTS).await[0][0], before[0][0]);
    database.query(&format!("DROP OWNED BY {role}; DROP ROLE {role}")).await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_trigger_in_timescale_sees_each_delete_and_no_merge() {
    let database = released(10).await;
    database
        .query(
            "CREATE TABLE log (what text); \
             CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql \
                 AS 'BEGIN INSERT INTO log VALUES (TG_OP); RETURN NULL; END'; \
             CREATE TRIGGER audit AFTER DELETE ON daily_indicators FOR EACH STATEMENT EXECUTE FUNCTION note()",
        )
        .await;
    let store = &*database.store().await;
    store.merge_row_chunks().await.unwrap();
    put(store, batch([row("A", -1, 7.0)], [])).await;
    assert_eq!(database.query(&format!("{CHUNKS}; TABLE log")).await.concat(), ["10", "DELETE"]);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_merge_in_timescale_that_fails_loses_nothing() {
    let database = released(10).await;
    let forbid = "ALTER TABLE daily_indicators ADD CHECK (symbol <> 'B') NOT VALID";
    let _ = database.query(forbid).await;
    let before = database.query(CONTENTS).await;
    assert!(database.store().await.merge_row_chunks().await.is_err());
    assert_eq!(database.query(CONTENTS).await, before);
}

#[tokio::test]
#[ignore = "needs TEST_SERVER"]
async fn timescale_drops_five_years_of_bars_with_default_lock_memory_on_a_private_server() {
    let server = PrivateServer::new().await;
    // The lock table grows with max_connections, which is three times the default here.
    query(&server.url, "ALTER SYSTEM SET max_locks_per_transaction = 21").await.unwrap();
    server.stop().await;
    server.start().await;
    let store = &*open(&server.url);
    store.migrate().await.unwrap();
    for year in 0..5 {
        put(store, batch([], (0..365).map(|day| bar("A", -(year * 365 + day + 1) * DAY, 1.0))))
            .await;
    }
    put(store, batch([], [bar("A", 0, 1.0)])).await;
    let at_once = "SELECT drop_chunks('vwapd_candles', older_than => timestamptz '2025-01-06Z')";
    assert!(query(&server.url, at_once).await.unwrap_err().to_string().contains("shared memory"));
    // The error arrives before that session has given up its locks.
    let is_free = "SELECT FROM pg_locks HAVING count(*) < 20";
    eventually(async || {
        query(&server.url, is_free).await.ok().filter(|rows| rows.len() == 1).ok_or("locked")
    })
    .await;

    let old = Span::new(Minute(0), MONDAY);
    store.drop_bars(&symbols(&["A"]), old, DeleteMode::WholeChunks).await.unwrap();
    let left =
        "SELECT count(*) FROM show_chunks('vwapd_candles'); SELECT count(*) FROM vwapd_candles";
    assert_eq!(query(&server.url, left).await.unwrap(), [["1"], ["1"]]);
}
