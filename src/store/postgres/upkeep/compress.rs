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
    let schema = &table.extension_schema;
    // TimescaleDB 2.18 has renamed compression to the columnstore, and has deprecated the old names.
    let has_columnstore = has_routine(pool, &format!("{schema}.convert_to_columnstore")).await?;
    if !table.has_compression {
        with_patience(|| enable(pool, has_columnstore)).await?;
    }
    for chunk in due_chunks(pool, &table, cutoff).await? {
        let compress = match has_columnstore {
            true => format!(
                "CALL {schema}.convert_to_columnstore({chunk}::oid::regclass, if_not_columnstore => true)"
            ),
            false => format!(
                "SELECT {schema}.compress_chunk({chunk}::oid::regclass, if_not_compressed => true)"
            ),
        };
        let mut transaction = pool.begin().await?;
        // The advisory lock lets only one daemon compress at a time, and the others skip the chunk.
        // Readers queue behind the last lock that compression takes, so the wait for locks is
        // short.
        let claim = format!(
            "SET LOCAL client_min_messages = error; SET LOCAL statement_timeout = {}; \
             SET LOCAL lock_timeout = '2s'; \
             SELECT FROM pg_class WHERE oid = {chunk} AND (SELECT pg_try_advisory_xact_lock({MIGRATION_LOCK}, 1))",
            CHUNK_TIMEOUT.as_millis()
        );
        if !transaction.link.script(&claim).await?.is_empty() {
            transaction.link.script_within(CHUNK_TIMEOUT, &compress).await?;
        }
        transaction.commit().await?;
    }
    Ok(())
}

/// Returns the object ids of the chunks that end at or before `cutoff` and may have uncompressed bars.
async fn due_chunks(
    pool: &ConnectionPool,
    table: &Hypertable,
    cutoff: Minute,
) -> Result<Vec<i64>, DatabaseError> {
    // In a chunk's status, the bit of value 1 means compressed. The bits of value 2 and 8, which
    // make the mask 10, mean that the chunk has been written to since. The function is internal, and
    // without it every chunk is tried.
    let status = "_timescaledb_functions.chunk_status";
    let is_written = match has_routine(pool, status).await? {
        true => format!("{status}(chunk) & 10 <> 0"),
        false => "true".to_owned(),
    };
    let due = statement(format!(
        "SELECT chunk::oid::int8 FROM timescaledb_information.chunks, \
             to_regclass(format('%I.%I', chunk_schema, chunk_name)) chunk \
         WHERE {} AND range_end <= {} \
             AND (NOT is_compressed OR CASE WHEN is_compressed AND {0} THEN {is_written} END) \
         ORDER BY range_end",
        table.is_this,
        literal::time(cutoff.start())
    ));
    Ok(pool.fetch(due).await?.into_iter().map(|(chunk,)| chunk).collect())
}

async fn has_routine(pool: &ConnectionPool, name: &str) -> Result<bool, DatabaseError> {
    let select = statement("SELECT WHERE to_regproc($1) IS NOT NULL").bind(name);
    Ok(!pool.fetch::<()>(select).await?.is_empty())
}

/// Enables compression. The bars are segmented by symbol, so that a correction decompresses only
/// the bars of its own symbol.
async fn enable(pool: &ConnectionPool, has_columnstore: bool) -> Result<(), DatabaseError> {
    let (switch, prefix) =
        if has_columnstore { ("enable_columnstore", "") } else { ("compress", "compress_") };
    let enable = format!(
        "ALTER TABLE vwapd_candles SET (timescaledb.{switch} = true, \
         timescaledb.{prefix}segmentby = 'symbol', timescaledb.{prefix}orderby = 'time'); COMMIT"
    );
    pool.begin_exclusive().await?.end_with(&enable).await
}
