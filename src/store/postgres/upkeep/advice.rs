//! This file finds what the owner of `daily_indicators` could improve, and why requested
//! compression cannot work, for `check --connect`.

use super::compress::compressible;
use super::hypertable::Hypertable;
use crate::store::postgres::connection::{ConnectionPool, statement};
use crate::store::{DatabaseError, StoreError};

const DAY: i64 = 24 * 3600;
/// With more chunks than this, locking all of them takes longer than a small write does.
const MANY_CHUNKS: i64 = 200;

/// Returns one line for each piece of advice. It also works before the migrations have run.
pub async fn advice(
    pool: &ConnectionPool,
    wants_compression: bool,
) -> Result<Vec<String>, DatabaseError> {
    let holds = async |condition: &str| {
        let rows = pool.fetch::<()>(statement(format!("SELECT WHERE {condition}"))).await?;
        Ok::<_, DatabaseError>(!rows.is_empty())
    };
    let mut lines = vec![];
    let has_bars = holds("to_regclass('vwapd_candles') IS NOT NULL").await?;
    if wants_compression && has_bars {
        let obstacle = compressible(pool).await?.err();
        lines.extend(obstacle.map(|why| StoreError::cannot_compress(why).to_string()));
    }
    let is_judged = holds("to_regclass('vwapd_own_tables') IS NOT NULL").await?;
    // Until the migration that adds `vwapd_own_tables` has run on an older schema, it is not known
    // whether vwapd created `daily_indicators`.
    if (has_bars && !is_judged) || holds("to_regclass('daily_indicators') IS NULL").await? {
        return Ok(lines);
    }
    let is_ours =
        is_judged && holds("'daily_indicators'::regclass IN (TABLE vwapd_own_tables)").await?;

    if let Some(table) = Hypertable::find(pool, "daily_indicators").await? {
        let hours = table.chunk_seconds / 3600;
        let count = table.chunk_count;
        let goes_through_table = !is_ours
            || holds(
                "EXISTS (SELECT FROM vwapd_delete_targets('daily_indicators', 'calculation_timestamp', now(), now()) target \
                 WHERE target = 'daily_indicators'::regclass)",
            )
            .await?;
        if goes_through_table && (table.chunk_seconds < 28 * DAY || count > MANY_CHUNKS) {
            lines.push(format!(
                "daily_indicators has {count} chunks and gets another every {hours} hours. Before \
                 TimescaleDB 2.29 each write locks them all, and so slows down with the years. Its owner \
                 can upgrade TimescaleDB, or keep them few: \
                 SELECT set_chunk_time_interval('daily_indicators', interval '30 days')"
            ));
        }
    }
    let indexes = "SELECT FROM pg_index WHERE indrelid = 'daily_indicators'::regclass";
    let first_column =
        "(SELECT attname FROM pg_attribute WHERE (attrelid, attnum) = (indrelid, indkey[0]))";
    if holds(&format!("NOT EXISTS ({indexes} AND {first_column} = 'symbol')")).await? {
        lines.push(
            "daily_indicators has no index that begins with symbol. Its owner can run \
             CREATE INDEX ON daily_indicators (symbol, calculation_timestamp)"
                .into(),
        );
    }
    let has_no_identity = format!(
        "(SELECT relreplident FROM pg_class WHERE oid = 'daily_indicators'::regclass) = 'd' \
         AND NOT EXISTS ({indexes} AND indisprimary)"
    );
    if holds(&has_no_identity).await? {
        lines.push(
            "daily_indicators has no replica identity, so a publication of it stops all writes. Its \
             owner can run ALTER TABLE daily_indicators REPLICA IDENTITY FULL"
                .into(),
        );
    }
    Ok(lines)
}
