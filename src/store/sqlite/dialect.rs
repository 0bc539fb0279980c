//! SQLite's spelling of the shared statements.

use sqlx::AssertSqlSafe;
use sqlx::query::Query;
use sqlx::sqlite::SqliteArguments;
use vwapd_core::market::Minute;

use crate::store::dialect::SqlDialect;

/// The symbols in the first parameter, each with its index as `key`.
pub const ASKED: &str = "json_each($1) AS asked";

pub type SqliteQuery<'q> = Query<'q, sqlx::Sqlite, SqliteArguments>;

/// As times are stored.
pub fn text(minute: Minute) -> String {
    minute.start().to_jiff().to_string()
}

/// A statement whose first parameter is these symbols.
pub fn about<'q>(symbols: &[impl AsRef<str>], text: String) -> SqliteQuery<'q> {
    let names = serde_json::Value::from_iter(symbols.iter().map(AsRef::as_ref));
    sqlx::query(AssertSqlSafe(text)).bind(names.to_string())
}

pub struct SqliteDialect;

impl SqlDialect for SqliteDialect {
    fn is_asked(&self) -> &'static str {
        "symbol IN (SELECT value FROM json_each($1))"
    }

    fn entries(&self) -> &'static str {
        "json_each($1)"
    }

    fn among(&self, subquery: &str) -> String {
        format!("IN {subquery}")
    }

    fn has_key(&self, object: &str, key: &str) -> String {
        format!("({key}) IN (SELECT key FROM json_each({object}))")
    }

    fn locking(&self, _: &'static str) -> &'static str {
        ""
    }

    fn time(&self, minute: Minute) -> String {
        format!("'{}'", text(minute))
    }

    fn seconds(&self, column: &str) -> String {
        format!("unixepoch({column})")
    }

    fn mark_incomplete(&self, condition: &str) -> String {
        format!(
            "UPDATE daily_indicators SET metadata = json_set(metadata, '$.complete', json('false')) \
             WHERE {condition}"
        )
    }
}
