//! PostgreSQL's spelling of the shared statements.

use vwapd_core::market::Minute;

use super::literal;
use crate::store::schema::ROW_COLUMNS;
use crate::store::statements::SqlDialect;

pub struct PostgresDialect;

impl SqlDialect for PostgresDialect {
    const IS_ASKED: &str = "symbol = ANY($1)";

    fn time(minute: Minute) -> String {
        literal::time(minute.start())
    }

    fn seconds(column: &str) -> String {
        format!("date_part('epoch', {column})::int8")
    }

    /// By delete and insert, like every other write, so that it needs no further grant.
    fn mark_incomplete(condition: &str) -> String {
        let columns = ROW_COLUMNS.replace("metadata", r#"metadata || '{"complete": false}'"#);
        format!(
            "WITH gone AS (DELETE FROM daily_indicators WHERE {condition} RETURNING {columns}) \
             INSERT INTO daily_indicators ({ROW_COLUMNS}) SELECT * FROM gone"
        )
    }
}
