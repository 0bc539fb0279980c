//! Compresses closed days of bars.

use std::time::Duration;

use vwapd_core::market::Minute;

use super::hypertable::Hypertable;
use crate::store::postgres::connection::{
    ConnectionPool, MIGRATION_LOCK, statement, with_patience,
};
use crate::store::postgres::literal;
use crate::store::{DatabaseError, StoreError};

/// A day of a whole market has millions of bars.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(1800);

/// The table of bars, or why it cannot be compressed.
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

pub async fn compress_bars_before(
    pool: &ConnectionPool,
    cutoff: Minute,
) -> Result<(), DatabaseError> {
    let table = compressible(pool).await?.map_err(StoreError::cannot_compress)?;
    if !table.has_compression {
        with_patience(|| enable(pool)).await?;
    }
    // Bit 1 says compressed; bits 2 and 8 say that it has been written to since.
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
        // Of several daemons, one does it. Readers queue behind its last lock, so that wait is short.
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

/// By symbol, so that a correction decompresses only its own symbol's bars.
async fn enable(pool: &ConnectionPool) -> Result<(), DatabaseError> {
    let enable = "ALTER TABLE vwapd_candles SET (timescaledb.compress, \
        timescaledb.compress_segmentby = 'symbol', timescaledb.compress_orderby = 'time'); COMMIT";
    pool.begin_exclusive().await?.end_with(enable).await
}
