//! This file adds, replaces and reads bars.

use futures_util::TryStreamExt;
use sqlx::{FromRow, QueryBuilder, SqliteConnection, SqlitePool};
use vwapd_core::market::{Candle, Span, Symbol, Time};
use vwapd_core::series::KnownBar;
use vwapd_engine::batch::StoredBar;

use super::dialect::{ASKED, SqliteDialect, about, text};
use crate::store::hook::Savepoint;
use crate::store::revisions::WriteStamp;
use crate::store::schema::source_from_initial;
use crate::store::{DatabaseError, KnownBarSink};

const COLUMNS: &str =
    "time, symbol, open, high, low, close, volume, quote_volume, source, known_after_ms";

/// Adds or replaces bars. It tries a plain insert first, because nearly all bars are new. If the
/// database refuses that, as for an existing bar, it records the revisions and replaces the bars.
pub async fn put_bars(
    connection: &mut SqliteConnection,
    bars: &[&StoredBar],
    stamp: WriteStamp,
) -> Result<(), DatabaseError> {
    let mut insert = with_bars(format!("INSERT INTO vwapd_candles ({COLUMNS}) "), bars, stamp);
    match insert.build().execute(&mut *connection).await.map_err(DatabaseError::from) {
        Err(DatabaseError::Refused(_)) => connection.undo().await?,
        result => return result.map(drop),
    }
    let old = "vwapd_candles old ON old.symbol = new.symbol AND old.time = new.time";
    let record = stamp.record_replaced(&SqliteDialect, &format!("new CROSS JOIN {old}"));
    let replace = format!(
        "INSERT OR REPLACE INTO vwapd_candles ({COLUMNS}) \
         SELECT new.time, new.symbol, new.open, new.high, new.low, new.close, new.volume, \
             new.quote_volume, new.source, \
             iif(old.symbol IS NULL, new.known_after_ms, old.known_after_ms) \
         FROM new LEFT JOIN {old}"
    );
    for statement in [record, replace] {
        let mut query = with_bars(format!("WITH new ({COLUMNS}) AS ("), bars, stamp);
        query
            .push(") ")
            .push(statement)
            .build()
            .persistent(false)
            .execute(&mut *connection)
            .await?;
    }
    Ok(())
}

/// Returns `start` followed by a `VALUES` list of the bars, in the order of [`COLUMNS`].
fn with_bars(start: String, bars: &[&StoredBar], stamp: WriteStamp) -> QueryBuilder<sqlx::Sqlite> {
    let mut query = QueryBuilder::new(start);
    query.push_values(bars, |mut values, bar| {
        let candle = bar.candle;
        values.push_bind(text(candle.minute())).push_bind(&*bar.symbol);
        for number in [candle.open, candle.high, candle.low, candle.close, candle.volume] {
            values.push_bind(number);
        }
        values.push_bind(candle.quote_volume).push_bind(bar.source.stored_name());
        values.push_bind(stamp.time.millis() - candle.time.millis());
    });
    query
}

/// A bar as [`scan_bars`] selects it.
type BarColumns<'a> = (u32, i64, f64, f64, f64, f64, f64, Option<f64>, &'a str, Option<i64>);

/// Passes the symbols' bars in `span` to `sink`.
pub async fn scan_bars(
    pool: &SqlitePool,
    symbols: &[Symbol],
    span: Span,
    sink: KnownBarSink<'_>,
) -> Result<(), DatabaseError> {
    let query = format!(
        "SELECT key, unixepoch(time), open, high, low, close, volume, quote_volume, source, known_after_ms \
         FROM {ASKED} CROSS JOIN vwapd_candles WHERE symbol = value AND time >= $2 AND time < $3"
    );
    let mut rows = about(symbols, query).bind(text(span.start)).bind(text(span.end)).fetch(pool);
    while let Some(row) = rows.try_next().await? {
        let (index, seconds, open, high, low, close, volume, quote_volume, source, known_after) =
            BarColumns::from_row(&row)?;
        let time = Time::from_seconds(seconds);
        let mut candle = Candle::new(time, open, high, low, close, volume);
        candle.quote_volume = quote_volume;
        let source = source_from_initial(source.as_bytes());
        let known_at =
            known_after.map(|after| Time::from_millis(time.millis().saturating_add(after)));
        sink(index as usize, KnownBar { candle, source, known_at });
    }
    Ok(())
}
