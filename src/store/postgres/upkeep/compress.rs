//! This file compresses the chunks of `vwapd_candles` that hold closed days.

use std::time::Duration;

use vwapd_core::market::Minute;

use super::hypertable::Hypertable;
use crate::store::postgres::connection::{
    ConnectionPool, MIGRATION_LOCK, statement, with_patience,
};
use crate::store::postgres::literal;
use crate::store::{DatabaseError, StoreError};

/// The time limit for compressing one chunk. A day of a whole market has millions of bars.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(1800);

/// Returns the hypertable `vwapd_candles` if it can be compressed, and otherwise the reason why
/// not.
pub async fn compressible(
    pool: &ConnectionPool,
) -> Result<Result<Hypertable, &'static str>, DatabaseError> {
    let Some(table) = Hypertable::find(pool, "vwapd_candles").await? else {
        return Ok(Err("vwapd_candles is not a hypertable of TimescaleDB"));
    };
    let is_apache = "SELECT WHERE current_setting('timescaledb.license', true) = 'apache'";
    Ok(if !pool.fetch::<()>(statement(is_apache)).await?.is_empty() {
        Err("the Apache edition of TimescaleDB has no compression")
    } else if !table.is_role_owner {
        Err("only the owner of vwapd_candles may compress it")
    } else {
        Ok(table)
    })
}

/// Compresses each chunk that ends at or before `cutoff`, unless the chunk is compressed and has
/// not been written to since.
pub async fn compress_bars_before(
    pool: &ConnectionPool,
    cutoff: Minute,
) -> Result<(), DatabaseError> {
    let table = compressible(pool).await?.map_err(StoreError::cannot_compress)?;
    if !table.has_compression {
        with_patience(|| enable(pool)).await?;
    }
    // In a chunk's status, the bit of value 1 means compressed. The bits of value 2 and 8, which
    // make the mask 10, mean that the chunk has been written to since.
    let due = statement(format!(
        "SELECT chunk::oid::int8 FROM timescaledb_information.chunks, \
             to_regclass(format('%I.%I', chunk_schema, chunk_name)) chunk \
         WHERE {} AND range_end <= {} \
             AND (NOT is_compressed OR CASE WHEN is_compressed AND {0} \
                 THEN _timescaledb_functions.chunk_status(chunk) & 10 <> 0 END) \
         ORDER BY range_end",
        table.is_this,
        literal::time(cutoff.start())
    ));
    for (chunk,) in pool.fetch::<(i64,)>(due).await? {
        let mut transaction = pool.begin().await?;
        // The advisory lock lets only one daemon compress at a time, and the others skip the chunk.
        // Readers queue behind the last lock that compression takes, so the wait for locks is
        // short.
        let compress = format!(
            "SET LOCAL client_min_messages = error; SET LOCAL statement_timeout = {}; \
             SET LOCAL lock_timeout = '2s'; \
             SELECT {}.compress_chunk(oid, if_not_compressed => true) FROM pg_class \
             WHERE oid = {chunk} AND (SELECT pg_try_advisory_xact_lock({MIGRATION_LOCK}, 1))",
            CHUNK_TIMEOUT.as_millis(),
            table.extension_schema
        );
        transaction.link.script_within(CHUNK_TIMEOUT, &compress).await?;
        transaction.commit().await?;
    }
    Ok(())
}

/// Enables compression. The bars are segmented by symbol, so that a correction decompresses only
/// the bars of its own symbol.
async fn enable(pool: &ConnectionPool) -> Result<(), DatabaseError> {
    let enable = "ALTER TABLE vwapd_candles SET (timescaledb.compress, \
        timescaledb.compress_segmentby = 'symbol', timescaledb.compress_orderby = 'time'); COMMIT";
    pool.begin_exclusive().await?.end_with(enable).await
}
