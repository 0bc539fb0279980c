//! This file writes the pieces of the shared statements in SQLite's syntax.

use sqlx::AssertSqlSafe;
use sqlx::query::Query;
use sqlx::sqlite::SqliteArguments;
use vwapd_core::market::{Minute, Time};

use crate::store::dialect::SqlDialect;

/// A table of the symbols in the parameter `$1`. The column `value` holds a symbol, and the column
/// `key` holds its index in the list.
pub const ASKED: &str = "json_each($1) AS asked";

pub type SqliteQuery<'q> = Query<'q, sqlx::Sqlite, SqliteArguments>;

/// Returns a minute's start as the RFC 3339 text in which SQLite stores times.
pub fn text(minute: Minute) -> String {
    minute.start().to_jiff().to_string()
}

/// Makes a statement whose parameter `$1` is these symbols, as a JSON array.
pub fn about<'q>(symbols: &[impl AsRef<str>], text: String) -> SqliteQuery<'q> {
    let names = serde_json::Value::from_iter(symbols.iter().map(AsRef::as_ref));
    sqlx::query(AssertSqlSafe(text)).bind(names.to_string())
}

pub struct SqliteDialect;

impl SqlDialect for SqliteDialect {
    fn is_asked(&self) -> &'static str {
        "symbol IN (SELECT value FROM json_each($1))"
    }

    /// With a subquery in place of the list, SQLite would read the rows of all symbols.
    fn latest_of(&self, parameters: &str) -> String {
        format!("(SELECT * FROM vwapd_latest WHERE symbol IN ({parameters})) AS latest")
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

    /// The text always has three decimals, so that it sorts in time order.
    fn instant(&self, time: Time) -> String {
        format!("'{:.3}'", time.to_jiff())
    }

    fn now(&self) -> &'static str {
        "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')"
    }

    fn known_at(&self, minute: Minute, time: Time) -> (&'static str, String) {
        ("known_after_ms", (time.millis() - minute.start().millis()).to_string())
    }

    fn millis(&self, column: &str) -> String {
        format!("CAST(round(unixepoch({column}, 'subsec') * 1000) AS INTEGER)")
    }

    fn mark_incomplete(&self, condition: &str) -> String {
        format!(
            "UPDATE daily_indicators SET metadata = json_set(metadata, '$.complete', json('false')) \
             WHERE {condition}"
        )
    }
}
