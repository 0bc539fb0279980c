//! This file writes the parts of a batch to SQLite, with a few hundred entries in each statement.

use async_trait::async_trait;
use sqlx::{AssertSqlSafe, QueryBuilder, Row as _, SqliteConnection};
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Symbol, Time};
use vwapd_engine::batch::StoredBar;

use super::bars::put_bars;
use super::dialect::{ASKED, about, text};
use super::sql::ROWS_PER_INSERT;
use crate::store::batch_writer::BatchWriter;
use crate::store::progress::{self, MERGE_PROGRESS};
use crate::store::quiet::{MERGE_MARKED_HOURS, MarkedHour};
use crate::store::revisions::WriteStamp;
use crate::store::schema::{ROW_COLUMNS, is_replaced};
use crate::store::{DatabaseError, SortedBatch};

/// Prepares a write: adds the new symbols to `vwapd_symbols`, leaves out the foreign and outdated
/// entries, records the origin, and sets the savepoint. The connection must be in a write
/// transaction.
pub async fn admit(
    connection: &mut SqliteConnection,
    changes: &mut SortedBatch<'_>,
) -> Result<(), DatabaseError> {
    let symbols = changes.symbols();
    let add = format!("INSERT OR IGNORE INTO vwapd_symbols (symbol) SELECT value FROM {ASKED}");
    about(&symbols, add).execute(&mut *connection).await?;
    let claimed = changes.admit(progress::find(connection, Some(symbols)).await?);
    if !claimed.is_empty() {
        progress::set_origin(connection, &claimed, changes.origin).await?;
    }
    sqlx::raw_sql("SAVEPOINT part").execute(connection).await?;
    Ok(())
}

#[async_trait]
impl BatchWriter for SqliteConnection {
    const PART_SIZE: usize = ROWS_PER_INSERT;

    async fn replace_rows(&mut self, rows: &[&Row]) -> Result<Vec<usize>, DatabaseError> {
        replace_rows(self, rows).await
    }

    async fn put_bars(
        &mut self,
        bars: &[&StoredBar],
        stamp: WriteStamp,
    ) -> Result<(), DatabaseError> {
        put_bars(self, bars, stamp).await
    }

    async fn put_marks(
        &mut self,
        hours: &[MarkedHour<'_>],
        now: Time,
    ) -> Result<(), DatabaseError> {
        let mut upsert = QueryBuilder::new(
            "INSERT INTO vwapd_quiet_minutes (symbol, hour, minutes, traded, marked_ms) ",
        );
        upsert.push_values(hours, |mut values, hour| {
            values.push_bind(hour.symbol).push_bind(text(hour.hour));
            values.push_bind(hour.quiet).push_bind(hour.traded).push_bind(now.millis());
        });
        upsert.push(MERGE_MARKED_HOURS).build().execute(self).await?;
        Ok(())
    }

    async fn put_resume_points(
        &mut self,
        points: &[&(Symbol, Minute)],
    ) -> Result<(), DatabaseError> {
        let mut upsert = QueryBuilder::new("INSERT INTO vwapd_symbols (symbol, resume_from) ");
        upsert.push_values(points, |mut values, (symbol, minute)| {
            values.push_bind(&**symbol).push_bind(text(*minute));
        });
        upsert.push(MERGE_PROGRESS).build().execute(self).await?;
        Ok(())
    }
}

/// Deletes the stored rows that these rows replace, and inserts the new rows. A new row is skipped
/// if its stored row is newer. Returns the indices of the skipped rows, in order.
async fn replace_rows(
    connection: &mut SqliteConnection,
    rows: &[&Row],
) -> Result<Vec<usize>, DatabaseError> {
    let json = |row, write: fn(&Row, &mut String)| {
        let mut json = String::new();
        write(row, &mut json);
        json
    };
    let entry = |row| {
        let value = json(row, Row::write_value_data);
        let metadata = json(row, Row::write_metadata);
        let span = row.session.span();
        let newer = row.replaces_through + 1;
        let times = [span.start, span.end, newer, row.minute(), row.now].map(text);
        serde_json::json!([*row.symbol, row.indicator.name, times, value, metadata])
    };
    let entries = serde_json::Value::from_iter(rows.iter().copied().map(entry)).to_string();

    let new = "WITH new (place, name, kind, since, until, newer, time, now, value, meta) AS MATERIALIZED ( \
        SELECT key, value ->> 0, value ->> 1, value ->> '$[2][0]', value ->> '$[2][1]', value ->> '$[2][2]', \
            value ->> '$[2][3]', value ->> '$[2][4]', value ->> 3, value ->> 4 FROM json_each(?))";
    let replaced = format!(
        "symbol = name AND indicator_type = kind AND timeframe = '1min' \
         AND calculation_timestamp >= since AND calculation_timestamp < until AND {}",
        is_replaced("until", "now")
    );
    let is_stale = format!(
        "EXISTS (SELECT 1 FROM daily_indicators WHERE {replaced} AND calculation_timestamp >= newer)"
    );
    let delete = format!(
        "{new} DELETE FROM daily_indicators WHERE rowid IN ( \
             SELECT old.rowid FROM new CROSS JOIN daily_indicators old WHERE {replaced} AND NOT {is_stale})"
    );
    let insert = format!(
        "{new} INSERT INTO daily_indicators ({ROW_COLUMNS}) \
         SELECT name, kind, '1min', time, until, value, meta FROM new WHERE NOT {is_stale}"
    );
    let find = sqlx::query(AssertSqlSafe(format!(
        "{new} SELECT place FROM new WHERE {is_stale} ORDER BY 1"
    )));
    let stale = find.bind(&entries).fetch_all(&mut *connection).await?;
    for statement in [delete, insert] {
        sqlx::query(AssertSqlSafe(statement)).bind(&entries).execute(&mut *connection).await?;
    }
    Ok(stale
        .iter()
        .map(|row| Ok(row.try_get::<u32, _>(0)? as usize))
        .collect::<Result<_, sqlx::Error>>()?)
}
