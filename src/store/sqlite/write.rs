//! Putting the parts of a batch, a few hundred entries to a statement.

use async_trait::async_trait;
use sqlx::{QueryBuilder, SqliteConnection};

use super::text;
use crate::indicator::Row;
use crate::store::changes::{BatchWriter, DatabaseError, Part};
use crate::store::schema::ROW_COLUMNS;

#[async_trait]
impl BatchWriter for SqliteConnection {
    const PART_SIZE: usize = 500;

    async fn put(&mut self, part: Part<'_>) -> Result<(), DatabaseError> {
        let mut query = QueryBuilder::new("");
        match part {
            Part::Rows(rows) => return replace_rows(self, rows).await,
            Part::Bars(bars) => {
                query.push(
                    "INSERT OR REPLACE INTO vwapd_candles \
                     (time, symbol, open, high, low, close, volume, quote_volume, source) ",
                );
                query.push_values(bars, |mut values, bar| {
                    let candle = bar.candle;
                    values.push_bind(text(candle.minute())).push_bind(&*bar.symbol);
                    for number in
                        [candle.open, candle.high, candle.low, candle.close, candle.volume]
                    {
                        values.push_bind(number);
                    }
                    values.push_bind(candle.quote_volume).push_bind(bar.source.name());
                })
            }
            Part::Quiet(hours) => query
                .push("INSERT INTO vwapd_quiet_minutes (symbol, hour, minutes) ")
                .push_values(hours, |mut values, hour| {
                    values.push_bind(hour.symbol).push_bind(text(hour.hour)).push_bind(hour.mask);
                })
                .push(" ON CONFLICT DO UPDATE SET minutes = minutes | excluded.minutes"),
            Part::Resume(points) => query
                .push("INSERT INTO vwapd_symbols (symbol, resume_from) ")
                .push_values(points, |mut values, (symbol, minute)| {
                    values.push_bind(&**symbol).push_bind(text(*minute));
                })
                .push(" ON CONFLICT DO UPDATE SET resume_from = excluded.resume_from"),
        };
        query.build().execute(self).await?;
        Ok(())
    }

    async fn keep(&mut self) -> Result<(), DatabaseError> {
        sqlx::raw_sql("RELEASE part; SAVEPOINT part").execute(self).await?;
        Ok(())
    }

    async fn undo(&mut self) -> Result<(), DatabaseError> {
        sqlx::raw_sql("ROLLBACK TO part").execute(self).await?;
        Ok(())
    }
}

async fn replace_rows(
    connection: &mut SqliteConnection,
    rows: &[&Row],
) -> Result<(), DatabaseError> {
    let json = |row, write: fn(&Row, &mut String)| {
        let mut json = String::new();
        write(row, &mut json);
        json
    };
    let entry = |row| {
        let (value, metadata) = (json(row, Row::write_value_data), json(row, Row::write_metadata));
        let (span, newer) = (row.session.span(), row.replaces_through + 1);
        let times = [span.start, span.end, newer, row.minute()].map(text);
        serde_json::json!([*row.symbol, row.indicator.name, times, value, metadata])
    };
    let entries = serde_json::Value::from_iter(rows.iter().copied().map(entry)).to_string();

    let new = "WITH new (symbol, kind, since, until, newer, time, value, metadata) AS MATERIALIZED ( \
        SELECT value ->> 0, value ->> 1, value ->> '$[2][0]', value ->> '$[2][1]', \
            value ->> '$[2][2]', value ->> '$[2][3]', value ->> 3, value ->> 4 FROM json_each(?))";
    let in_session = |table: &str| {
        format!(
            "{table}.symbol = new.symbol AND {table}.indicator_type = new.kind \
             AND {table}.timeframe = '1min' AND {table}.calculation_timestamp >= new.since \
             AND {table}.calculation_timestamp < new.until"
        )
    };
    let (old, other) = (in_session("old"), in_session("other"));
    let delete = format!(
        "{new} DELETE FROM daily_indicators WHERE rowid IN ( \
             SELECT old.rowid FROM new CROSS JOIN daily_indicators old WHERE {old} AND NOT EXISTS ( \
                 SELECT 1 FROM daily_indicators other \
                 WHERE {other} AND other.calculation_timestamp >= new.newer))"
    );
    // A stored row that is still there is newer.
    let insert = format!(
        "{new} INSERT INTO daily_indicators ({ROW_COLUMNS}) \
         SELECT symbol, kind, '1min', time, until, value, metadata FROM new \
         WHERE NOT EXISTS (SELECT 1 FROM daily_indicators old WHERE {old})"
    );
    for statement in [delete, insert] {
        sqlx::query(sqlx::AssertSqlSafe(statement))
            .bind(&entries)
            .execute(&mut *connection)
            .await?;
    }
    Ok(())
}
