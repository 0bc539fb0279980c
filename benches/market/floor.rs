//! What the database alone needs for the daemon's last minute: its very rows and candles, encoded
//! beforehand, and written without locks, fences or notification.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::postgres::{PgArguments, PgConnection};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection, Postgres};
use vwapd_core::market::Minute;

use crate::database::Database;
use crate::measure::MIDNIGHT;

/// COPY in either format, INSERT from arrays, and binary COPY of half the symbols on each of two connections.
pub const METHODS: [&str; 4] = ["binary", "text", "unnest", "halves"];

type Statement = Query<'static, Postgres, PgArguments>;

struct Write {
    statements: Vec<Statement>,
    copies: Vec<(String, Vec<u8>)>,
}

/// Writes `minute` of `source` to `target`.
pub async fn write(
    method: &str,
    source: &mut Database,
    target: &mut Database,
    minute: Minute,
) -> anyhow::Result<Duration> {
    if method != "halves" {
        let whole = prepare(method, source, minute, "true").await?;
        let started = Instant::now();
        return commit(whole, &mut target.connection).await.map(|()| started.elapsed());
    }
    let middle = format!(
        "(SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY symbol) FROM vwapd_candles WHERE time = '{minute}')"
    );
    let low = prepare("binary", source, minute, &format!("symbol < {middle}")).await?;
    let high = prepare("binary", source, minute, &format!("symbol >= {middle}")).await?;
    let second = match &mut target.second_connection {
        Some(second) => second,
        none => none.insert(PgConnection::connect(&target.url).await?),
    };
    let started = Instant::now();
    tokio::try_join!(commit(low, &mut target.connection), commit(high, second))?;
    Ok(started.elapsed())
}

async fn prepare(
    method: &str,
    source: &mut Database,
    minute: Minute,
    part: &str,
) -> anyhow::Result<Write> {
    let rows = format!("daily_indicators WHERE calculation_timestamp = '{minute}' AND {part}");
    let bars = format!("vwapd_candles WHERE time = '{minute}' AND {part}");
    let list = format!("SELECT symbol FROM {bars} ORDER BY 1");
    let symbols: Vec<String> =
        sqlx::query_scalar(AssertSqlSafe(list)).fetch_all(&mut source.connection).await?;
    let delete = format!(
        "DELETE FROM daily_indicators WHERE calculation_timestamp >= '{MIDNIGHT}' AND calculation_timestamp < '{}' \
         AND symbol = ANY($1) AND indicator_type = ANY('{{vwap,rolling_vwap_5}}') AND timeframe = '1min'",
        MIDNIGHT + 1440
    );

    let mut copies = vec![];
    let mut statements = vec![sqlx::query(AssertSqlSafe(delete)).bind(&symbols)];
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
        statements.push(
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
        statements.push(insert.bind(&symbols));
    } else {
        for (table, selection) in [("daily_indicators", &rows), ("vwapd_candles", &bars)] {
            let out = format!(
                "COPY (SELECT * FROM {selection} ORDER BY symbol) TO STDOUT (FORMAT {method})"
            );
            let pieces: Vec<_> = source.connection.copy_out_raw(&out).await?.try_collect().await?;
            copies.push((format!("COPY {table} FROM STDIN (FORMAT {method})"), pieces.concat()));
        }
    }

    Ok(Write { statements, copies })
}

async fn commit(write: Write, connection: &mut PgConnection) -> anyhow::Result<()> {
    sqlx::raw_sql("BEGIN; SET LOCAL jit = off").execute(&mut *connection).await?;
    for statement in write.statements {
        statement.persistent(false).execute(&mut *connection).await?;
    }
    for (statement, data) in write.copies {
        let mut copy = connection.copy_in_raw(&statement).await?;
        for piece in data.chunks(1 << 17) {
            copy.send(piece).await?;
        }
        copy.finish().await?;
    }
    sqlx::raw_sql("COMMIT").execute(connection).await?;
    Ok(())
}
