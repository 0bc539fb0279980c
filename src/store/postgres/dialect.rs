//! This file writes the pieces of the shared statements in PostgreSQL's syntax.

use vwapd_core::market::{Minute, Time};

use super::literal;
use crate::store::dialect::SqlDialect;
use crate::store::schema::ROW_COLUMNS;

pub struct PostgresDialect;

impl SqlDialect for PostgresDialect {
    fn is_asked(&self) -> &'static str {
        "symbol = ANY($1)"
    }

    fn latest_of(&self, parameters: &str) -> String {
        format!("vwapd_latest_of(VARIADIC ARRAY[{parameters}]) AS latest")
    }

    fn entries(&self) -> &'static str {
        "jsonb_array_elements($1::jsonb)"
    }

    fn among(&self, subquery: &str) -> String {
        format!("= ANY(ARRAY{subquery})")
    }

    fn has_key(&self, object: &str, key: &str) -> String {
        format!("jsonb_exists({object}, {key})")
    }

    fn locking(&self, clause: &'static str) -> &'static str {
        clause
    }

    fn time(&self, minute: Minute) -> String {
        literal::time(minute.start())
    }

    fn seconds(&self, column: &str) -> String {
        format!("date_part('epoch', {column})::int8")
    }

    fn instant(&self, time: Time) -> String {
        literal::time(time)
    }

    fn now(&self) -> &'static str {
        "clock_timestamp()"
    }

    fn known_at(&self, _: Minute, time: Time) -> (&'static str, String) {
        ("known_at", literal::time(time))
    }

    fn millis(&self, column: &str) -> String {
        format!("(date_part('epoch', {column}) * 1000)::int8")
    }

    /// The statement deletes and inserts, like every other write of rows, so it needs no `UPDATE`
    /// grant.
    fn mark_incomplete(&self, condition: &str) -> String {
        let columns = ROW_COLUMNS.replace("metadata", r#"metadata || '{"complete": false}'"#);
        format!(
            "WITH gone AS (DELETE FROM daily_indicators WHERE {condition} RETURNING {columns}) \
             INSERT INTO daily_indicators ({ROW_COLUMNS}) SELECT * FROM gone"
        )
    }
}
