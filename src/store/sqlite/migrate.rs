//! This file brings the SQLite schema up to date. It changes nothing if the schema is current.

use sqlx::SqliteConnection;

use crate::store::DatabaseError;
use crate::store::migrations::SQLITE;
use crate::store::schema::{Column, check_columns};

/// The tables that another program may have created, each with the SQL that creates it if it is
/// missing.
const SHARED_TABLES: [(&str, &str); 2] = [
    ("daily_indicators", include_str!("../../../migrations/sqlite/daily_indicators.sql")),
    ("indicator_definitions", include_str!("../../../migrations/sqlite/indicator_definitions.sql")),
];

/// Creates the missing shared tables, checks `daily_indicators`, and applies the missing
/// migrations. The connection must be in a write transaction.
pub async fn migrate(connection: &mut SqliteConnection) -> Result<(), DatabaseError> {
    for (table, creation) in SHARED_TABLES {
        if columns(connection, table).await?.is_empty() {
            sqlx::raw_sql(creation).execute(&mut *connection).await?;
        }
    }
    check_columns(&columns(connection, "daily_indicators").await?)?;

    let history = "CREATE TABLE IF NOT EXISTS vwapd_migrations \
        (version INTEGER PRIMARY KEY, applied_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP)";
    sqlx::raw_sql(history).execute(&mut *connection).await?;
    let applied = sqlx::query_scalar("SELECT coalesce(max(version), 0) FROM vwapd_migrations");
    let applied = applied.fetch_one(&mut *connection).await?;
    for (version, migration) in SQLITE.missing_after(applied)? {
        sqlx::raw_sql(migration).execute(&mut *connection).await?;
        let record = sqlx::query("INSERT INTO vwapd_migrations (version) VALUES (?)");
        record.bind(version).execute(&mut *connection).await?;
    }
    Ok(())
}

/// Returns a table's columns, or an empty list if the table does not exist.
async fn columns(
    connection: &mut SqliteConnection,
    table: &str,
) -> Result<Vec<Column>, DatabaseError> {
    let query =
        r#"SELECT name, "notnull" AND dflt_value IS NULL AND NOT pk FROM pragma_table_info(?)"#;
    let columns = sqlx::query_as(query).bind(table).fetch_all(connection).await?;
    let column = |(name, is_required)| Column { name, type_name: None, is_required };
    Ok(columns.into_iter().map(column).collect())
}
