//! What the database alone needs for the daemon's last minute: its very rows and candles, encoded
//! beforehand, in one transaction without locks, fences or notification.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::AssertSqlSafe;
use vwapd::internal::market::Minute;

use crate::database::Database;
use crate::measure::MIDNIGHT;

pub const METHODS: [&str; 3] = ["binary", "text", "unnest"];

/// Writes `minute` of `source` to `target`, by COPY in the named format or by INSERT from arrays.
pub async fn write(
    method: &str,
    source: &mut Database,
    target: &mut Database,
    minute: Minute,
) -> anyhow::Result<Duration> {
    let rows = format!("daily_indicators WHERE calculation_timestamp = '{minute}'");
    let bars = format!("vwapd_candles WHERE time = '{minute}'");
    let list = format!("SELECT symbol FROM {bars} ORDER BY 1");
    let symbols: Vec<String> =
        sqlx::query_scalar(AssertSqlSafe(list)).fetch_all(&mut source.connection).await?;
    let delete = format!(
        "DELETE FROM daily_indicators WHERE calculation_timestamp >= '{MIDNIGHT}' AND calculation_timestamp < '{}' \
         AND symbol = ANY($1) AND indicator_type = ANY('{{vwap,rolling_vwap_5}}') AND timeframe = '1min'",
        MIDNIGHT + 1440
    );

    let (mut copies, mut inserts) = (vec![], vec![]);
    if method == "unnest" {
        let query = format!(
            "SELECT array_agg(symbol), array_agg(indicator_type), array_agg(value_data::text), array_agg(metadata::text) FROM {rows}"
        );
        let (symbol, kind, value, metadata): (Vec<String>, Vec<String>, Vec<String>, Vec<String>) =
            sqlx::query_as(AssertSqlSafe(query)).fetch_one(&mut source.connection).await?;
        let insert = format!(
            "INSERT INTO daily_indicators SELECT symbol, kind, '1min', '{minute}', '{}', value::jsonb, metadata::jsonb \
             FROM unnest($1, $2, $3, $4) new (symbol, kind, value, metadata)",
            MIDNIGHT + 1440
        );
        inserts.push(
            sqlx::query(AssertSqlSafe(insert)).bind(symbol).bind(kind).bind(value).bind(metadata),
        );

        let insert = format!(
            "INSERT INTO vwapd_candles SELECT '{minute}', *, 'websocket_1min' FROM unnest($1, $2, $3, $4, $5, $6, $7)"
        );
        let mut insert = sqlx::query(AssertSqlSafe(insert));
        for column in ["open", "high", "low", "close", "volume", "quote_volume"] {
            let query = AssertSqlSafe(format!("SELECT {column} FROM {bars} ORDER BY symbol"));
            insert = insert
                .bind(sqlx::query_scalar::<_, f64>(query).fetch_all(&mut source.connection).await?);
        }
        inserts.push(insert.bind(&symbols));
    } else {
        for (table, selection) in [("daily_indicators", &rows), ("vwapd_candles", &bars)] {
            let out = format!(
                "COPY (SELECT * FROM {selection} ORDER BY symbol) TO STDOUT (FORMAT {method})"
            );
            let pieces: Vec<_> = source.connection.copy_out_raw(&out).await?.try_collect().await?;
            copies.push((format!("COPY {table} FROM STDIN (FORMAT {method})"), pieces.concat()));
        }
    }

    let started = Instant::now();
    target.run("BEGIN; SET LOCAL jit = off").await?;
    sqlx::query(AssertSqlSafe(delete))
        .persistent(false)
        .bind(&symbols)
        .execute(&mut target.connection)
        .await?;
    for (statement, data) in copies {
        let mut copy = target.connection.copy_in_raw(&statement).await?;
        for piece in data.chunks(1 << 17) {
            copy.send(piece).await?;
        }
        copy.finish().await?;
    }
    for insert in inserts {
        insert.persistent(false).execute(&mut target.connection).await?;
    }
    target.run("COMMIT").await?;
    Ok(started.elapsed())
}
