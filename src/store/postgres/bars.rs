//! This file adds and replaces bars in an open transaction.

use vwapd_core::market::Span;
use vwapd_engine::batch::StoredBar;

use super::connection::{PostgresQuery, TimedConnection, column, statement};
use super::copy::{BAR_COLUMNS, encode_bars};
use super::dialect::PostgresDialect;
use super::literal;
use crate::store::DatabaseError;
use crate::store::hook::Savepoint;
use crate::store::revisions::WriteStamp;

/// Adds or replaces bars, which are sorted by time. It tries COPY first, because nearly all bars
/// are new and COPY is much faster than an upsert. If the database refuses the COPY, as for an
/// existing bar, it records the revisions and upserts.
pub async fn put_bars(
    link: &mut TimedConnection,
    bars: &[&StoredBar],
    stamp: WriteStamp,
) -> Result<(), DatabaseError> {
    let Some((first, last)) = bars.first().zip(bars.last()) else { return Ok(()) };
    let copy = format!("COPY vwapd_candles ({BAR_COLUMNS}, known_at) FROM STDIN (FORMAT binary)");
    match link.copy_in(&copy, encode_bars(bars, stamp.time)).await {
        Err(DatabaseError::Refused(_)) => link.undo().await?,
        result => return result,
    }
    let new = format!("unnest($1, $2, $3, $4, $5, $6, $7, $8, $9) AS new ({BAR_COLUMNS})");
    // The limit makes the server look up each bar in the index. A plain join might read every
    // symbol's bars between a correction of yesterday and the newest bar.
    let pairs = format!(
        "{new}, LATERAL (SELECT * FROM vwapd_candles \
             WHERE symbol = new.symbol AND time = to_timestamp(new.time) AND {} LIMIT 1) old",
        literal::within("time", Span::new(first.candle.minute(), last.candle.minute() + 1))
    );
    link.execute(with_bars(stamp.record_replaced(&PostgresDialect, &pairs), bars)).await?;
    let upsert = format!(
        "INSERT INTO vwapd_candles ({BAR_COLUMNS}, known_at) \
         SELECT to_timestamp(time), open, high, low, close, volume, quote_volume, symbol, source, {} \
         FROM {new} \
         ON CONFLICT (time, symbol) DO UPDATE SET open = excluded.open, high = excluded.high, \
             low = excluded.low, close = excluded.close, volume = excluded.volume, \
             quote_volume = excluded.quote_volume, source = excluded.source",
        literal::time(stamp.time)
    );
    link.execute(with_bars(upsert, bars)).await
}

/// Makes a statement whose parameters are arrays of the bars' fields, in the order of
/// [`BAR_COLUMNS`]. The times are epoch seconds.
fn with_bars<'a>(text: String, bars: &'a [&StoredBar]) -> PostgresQuery<'a> {
    statement(text)
        .bind(column(bars, |bar| bar.candle.time.seconds()))
        .bind(column(bars, |bar| bar.candle.open))
        .bind(column(bars, |bar| bar.candle.high))
        .bind(column(bars, |bar| bar.candle.low))
        .bind(column(bars, |bar| bar.candle.close))
        .bind(column(bars, |bar| bar.candle.volume))
        .bind(column(bars, |bar| bar.candle.quote_volume))
        .bind(column(bars, |bar| &*bar.symbol))
        .bind(column(bars, |bar| bar.source.stored_name()))
}
