//! This file merges short chunks of a `daily_indicators` that vwapd created, such as the daily
//! chunks that release 0.1.0 made.
//!
//! The Apache edition of TimescaleDB cannot merge chunks. Each step therefore reads some chunks,
//! drops them and writes their rows back, in one transaction. The table itself stays, and so do its
//! views and grants.

use std::time::Instant;

use super::hypertable::Hypertable;
use crate::store::postgres::connection::{ConnectionPool, decode, statement, with_patience};
use crate::store::{DatabaseError, StoreError};

/// The most rows in one step. Readers wait for each step, so this keeps a step to about a second.
const ROWS_PER_STEP: i64 = 50_000;
const CHUNKS_PER_STEP: usize = 32;

/// A query that returns a row if the table's rows can be rewritten without side effects. That is so
/// if vwapd created the table, and the table has no row security, no trigger other than
/// TimescaleDB's, and no continuous aggregate.
const IS_MOVABLE: &str = "SELECT FROM vwapd_own_tables JOIN pg_class ON oid = name \
    WHERE name = 'daily_indicators'::regclass AND NOT relrowsecurity \
    AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = name AND tgname <> 'ts_insert_blocker') \
    AND NOT EXISTS (SELECT FROM timescaledb_information.continuous_aggregates \
        WHERE hypertable_name = 'daily_indicators')";

/// A chunk's start and end in epoch seconds, and its estimated number of rows.
type ChunkExtent = (i64, i64, i64);

pub async fn merge_row_chunks(pool: &ConnectionPool) -> Result<(), DatabaseError> {
    let Some(table) = Hypertable::find(pool, "daily_indicators").await? else { return Ok(()) };
    if !table.is_role_owner
        || table.has_compression
        || pool.fetch::<()>(statement(IS_MOVABLE)).await?.is_empty()
    {
        return Ok(());
    }
    // If a chunk was never analysed, its file is assumed to be full of rows of 400 bytes.
    let chunks = statement(format!(
        "SELECT date_part('epoch', range_start)::int8, date_part('epoch', range_end)::int8, \
             CASE WHEN reltuples > 0 THEN reltuples::int8 ELSE coalesce(pg_relation_size(oid), 0) / 400 END \
         FROM timescaledb_information.chunks \
         JOIN pg_class ON oid = to_regclass(format('%I.%I', chunk_schema, chunk_name)) \
         WHERE {} ORDER BY range_start",
        table.is_this
    ));
    let steps = steps(&pool.fetch(chunks).await?, table.chunk_seconds);
    if !steps.is_empty() {
        tracing::info!(steps = steps.len(), "merging the short chunks of daily_indicators");
    }
    for (start, end) in steps {
        let took = with_patience(|| async {
            let started = Instant::now();
            merge(pool, &table, start, end).await.map(|()| started.elapsed())
        });
        // Pausing for as long as the step took leaves the table to others for at least half of the
        // time.
        tokio::time::sleep(took.await?).await;
    }
    Ok(())
}

/// Returns the start and end of each run of chunks that can be merged into one chunk. A run never
/// crosses a multiple of `interval`, because a chunk that TimescaleDB creates does not either.
fn steps(chunks: &[ChunkExtent], interval: i64) -> Vec<(i64, i64)> {
    let mut runs: Vec<Vec<ChunkExtent>> = vec![];
    for &chunk @ (_, end, rows) in chunks {
        let has_room = |run: &&mut Vec<ChunkExtent>| {
            run[0].0.div_euclid(interval) == (end - 1).div_euclid(interval)
                && run.len() < CHUNKS_PER_STEP
                && run.iter().map(|chunk| chunk.2).sum::<i64>() + rows <= ROWS_PER_STEP
        };
        match runs.last_mut().filter(has_room) {
            Some(run) => run.push(chunk),
            None => runs.push(vec![chunk]),
        }
    }
    runs.iter().filter(|run| run.len() > 1).map(|run| (run[0].0, run[run.len() - 1].1)).collect()
}

/// Replaces the chunks between `start` and `end`, in epoch seconds, with one chunk that holds the
/// same rows.
async fn merge(
    pool: &ConnectionPool,
    table: &Hypertable,
    start: i64,
    end: i64,
) -> Result<(), DatabaseError> {
    let start = format!("to_timestamp({start})");
    let end = format!("to_timestamp({end})");
    let rows = format!(
        "FROM daily_indicators WHERE calculation_timestamp >= {start} AND calculation_timestamp < {end}"
    );
    let range = format!("'daily_indicators', older_than => {end}, newer_than => {start}");
    let extension = &table.extension_schema;

    let mut transaction = pool.begin_exclusive().await?;
    let link = &mut transaction.link;
    link.script("LOCK TABLE ONLY daily_indicators").await?;
    let old = link.script(&format!("SELECT {extension}.show_chunks({range})::text")).await?;
    let old = decode::<(String,)>(&old)?;
    // Another daemon may already have merged these chunks.
    if old.len() < 2 || link.script(IS_MOVABLE).await?.is_empty() {
        return transaction.commit().await;
    }
    // The owner may have added columns.
    let columns = "SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute \
        WHERE attrelid = 'daily_indicators'::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = ''";
    let (columns,): (String,) = decode(&link.script(columns).await?)?.pop().unwrap_or_default();
    let read =
        |limit| format!("COPY (SELECT {columns} {rows} LIMIT {limit}) TO STDOUT (FORMAT binary)");
    let one = link.copy_out(&read("1")).await?;
    let all = link.copy_out(&read("ALL")).await?;

    // Logical replication sends the new rows, but not the drop of a chunk. The old rows are deleted
    // first, or a subscriber would have each row twice.
    if !link.script("SELECT FROM pg_publication LIMIT 1").await?.is_empty() {
        for (chunk,) in &old {
            link.script(&format!("DELETE FROM {chunk}")).await?;
        }
    }
    link.script(&format!("SELECT {extension}.drop_chunks({range})")).await?;
    let first_chunk = format!("SELECT tableoid::regclass::text {rows} LIMIT 1");
    if !link.script(&first_chunk).await?.is_empty() {
        return Err(StoreError::Unavailable("the chunks changed while being merged".into()).into());
    }

    // Inserting one row makes TimescaleDB create the chunk, and that row is deleted again. All rows
    // are then copied with FREEZE, so that a reader whose snapshot is older than this transaction
    // sees them too.
    let write =
        |table, options| format!("COPY {table} ({columns}) FROM STDIN (FORMAT binary{options})");
    link.copy_in(&write("daily_indicators", ""), [one].into_iter()).await?;
    let new = decode::<(String,)>(&link.script(&first_chunk).await?)?;
    if let Some((chunk,)) = new.first() {
        link.script(&format!("DELETE FROM {chunk}")).await?;
        link.copy_in(&write(chunk, ", FREEZE"), [all].into_iter()).await?;
    }
    transaction.commit().await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_stays_within_one_interval_and_the_limit_on_rows() {
        let half = ROWS_PER_STEP / 2;
        let chunks = [
            (-2, -1, 1),
            (-1, 0, 1),
            (0, 1, half),
            (2, 3, half),
            (3, 4, 1),
            (4, 10, 1),
            (10, 20, 1),
        ];
        assert_eq!(steps(&chunks, 10), [(-2, 0), (0, 3), (3, 10)]);
    }
}
