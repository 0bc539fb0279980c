//! This file deletes the bars of some symbols. It drops a whole chunk if no other symbol has bars
//! in the chunk. Otherwise it deletes the bars in short slices of time.

use vwapd_core::market::Span;

use super::connection::{ConnectionPool, decode, statement, with_patience};
use super::dialect::PostgresDialect;
use super::scan::first_bar;
use crate::store::dialect::SqlDialect;
use crate::store::edits::void_checkpoints;
use crate::store::quiet::clear_marks;
use crate::store::sql::minute;
use crate::store::{DatabaseError, DeleteMode, notes, revisions};

/// About how many bars, counting all symbols, lie in the slice of one delete. The limit keeps each
/// statement short.
const BARS_PER_DELETE: i64 = 100_000;

pub async fn drop_bars(
    pool: &ConnectionPool,
    symbols: &[&str],
    span: Span,
    mode: DeleteMode,
) -> Result<(), DatabaseError> {
    let Some(chunks) = Chunks::overlapping(pool, span).await? else {
        drop_marks(pool, symbols, span).await?;
        delete_in_slices(pool, symbols, span).await?;
        return drop_revisions(pool, symbols, span).await;
    };
    let (parts, span): (Vec<Span>, _) = match mode {
        DeleteMode::Exact => {
            (chunks.ranges.iter().map(|range| range.intersect(span)).collect(), span)
        }
        DeleteMode::WholeChunks => {
            let (old, cut): (Vec<Span>, Vec<Span>) =
                chunks.ranges.iter().partition(|range| range.end <= span.end);
            let start = old.first().map_or(span.start, |first| first.start.min(span.start));
            (old, Span::new(start, cut.first().map_or(span.end, |cut| cut.start)))
        }
    };
    drop_marks(pool, symbols, span).await?;
    for part in parts {
        // Each chunk is dropped in a transaction of its own, because dropping a few thousand chunks
        // at once exhausts the server's lock memory.
        let is_whole = chunks.may_drop && chunks.ranges.contains(&part);
        if !(is_whole && with_patience(|| chunks.drop_unless_shared(pool, symbols, part)).await?) {
            delete_in_slices(pool, symbols, part).await?;
        }
    }
    drop_revisions(pool, symbols, span).await
}

/// Deletes the symbols' revisions. They are deleted after the bars: if the work is
/// interrupted, no corrected bar passes for the bar that was first stored.
async fn drop_revisions(
    pool: &ConnectionPool,
    symbols: &[&str],
    span: Span,
) -> Result<(), DatabaseError> {
    let clear = statement(revisions::clear(&PostgresDialect, span)).bind(symbols);
    pool.fetch::<()>(clear).await.map(drop)
}

/// Clears the symbols' marked minutes and notes. They are deleted before the bars: if the work is
/// interrupted, minutes that have lost their marks are merely fetched again.
async fn drop_marks(
    pool: &ConnectionPool,
    symbols: &[&str],
    span: Span,
) -> Result<(), DatabaseError> {
    for clear in
        [clear_marks(&PostgresDialect, span), notes::clear(&PostgresDialect, span)].concat()
    {
        pool.fetch::<()>(statement(clear).bind(symbols)).await?;
    }
    Ok(())
}

/// Deletes the symbols' bars and the checkpoints that cover them, with one transaction for each
/// slice of time.
async fn delete_in_slices(
    pool: &ConnectionPool,
    symbols: &[&str],
    span: Span,
) -> Result<(), DatabaseError> {
    let count = pool.fetch::<(i64,)>(statement("SELECT count(*) FROM vwapd_symbols")).await?;
    let step = (BARS_PER_DELETE / count.first().map_or(1, |(count,)| 1.max(*count))).max(1);
    let mut rest = span;
    while !rest.is_empty() {
        let mut transaction = pool.begin().await?;
        let start = first_bar(&mut transaction.link, rest).await?.unwrap_or(rest.end);
        let slice = Span::new(start, rest.end.min(start + step));
        // This setting turns off the trigger that deletes checkpoints, and the next statement does
        // its work. The trigger would run for each bar, and take ten times as long as the delete.
        transaction.link.script("SET LOCAL vwapd.voids_checkpoints = on").await?;
        transaction
            .link
            .execute(statement(void_checkpoints(PostgresDialect.is_asked(), slice)).bind(symbols))
            .await?;
        for table in transaction.link.delete_targets("vwapd_candles", "time", slice).await? {
            let within = PostgresDialect.within("time", slice);
            let delete =
                format!("DELETE FROM {table} WHERE {} AND {within}", PostgresDialect.is_asked());
            transaction.link.execute(statement(delete).bind(symbols)).await?;
        }
        transaction.commit().await?;
        rest.start = slice.end;
    }
    Ok(())
}

/// The chunks of `vwapd_candles` that overlap a span.
struct Chunks {
    /// The schema that holds TimescaleDB's functions.
    schema: String,
    /// Whether the current role owns the table. Only the owner may drop chunks.
    may_drop: bool,
    /// The time range of each chunk, oldest first.
    ranges: Vec<Span>,
}

impl Chunks {
    /// Returns the chunks that overlap `span`, or `None` if the table has no chunks at all.
    async fn overlapping(pool: &ConnectionPool, span: Span) -> Result<Option<Self>, DatabaseError> {
        let about = statement(
            "SELECT extnamespace::regnamespace::text, pg_has_role(relowner, 'USAGE') \
             FROM pg_extension, pg_class c WHERE extname = 'timescaledb' \
                 AND c.oid = 'vwapd_candles'::regclass AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)",
        );
        let Some((schema, may_drop)) = pool.fetch(about).await?.pop() else { return Ok(None) };
        let list = statement(format!(
            "SELECT DISTINCT {}, {} FROM timescaledb_information.chunks \
             WHERE hypertable_name = 'vwapd_candles' AND range_end > {} AND range_start < {} AND hypertable_schema = \
                 (SELECT nspname FROM pg_namespace n JOIN pg_class c ON n.oid = relnamespace \
                  WHERE c.oid = 'vwapd_candles'::regclass) ORDER BY 1",
            PostgresDialect.seconds("range_start"),
            PostgresDialect.seconds("range_end"),
            PostgresDialect.time(span.start),
            PostgresDialect.time(span.end),
        ));
        let range = |(start, end)| Span::new(minute(start), minute(end));
        let ranges = pool.fetch(list).await?.into_iter().map(range).collect();
        Ok(Some(Self { schema, may_drop, ranges }))
    }

    /// Drops the chunk of `range` and returns true. If a symbol outside `symbols` has a bar in the
    /// chunk, it drops nothing and returns false.
    async fn drop_unless_shared(
        &self,
        pool: &ConnectionPool,
        symbols: &[&str],
        range: Span,
    ) -> Result<bool, DatabaseError> {
        let mut transaction = pool.begin_exclusive().await?;
        let link = &mut transaction.link;
        // The lock keeps another symbol's bar from being inserted between the check and the drop.
        let chunk = format!(
            "SELECT format('LOCK %s IN SHARE MODE', chunk) FROM {}.show_chunks('vwapd_candles', {}) chunk",
            self.schema,
            bounds(range)
        );
        for (lock,) in decode::<(String,)>(&link.script(&chunk).await?)? {
            link.script(&lock).await?;
        }
        let others = format!(
            "SELECT FROM vwapd_candles WHERE {} AND symbol <> ALL($1) LIMIT 1",
            PostgresDialect.within("time", range)
        );
        let is_shared = !link.fetch::<()>(statement(others).bind(symbols)).await?.is_empty();
        if !is_shared {
            link.script(&format!(
                "SELECT {}.drop_chunks('vwapd_candles', {})",
                self.schema,
                bounds(range)
            ))
            .await?;
        }
        transaction.commit().await?;
        Ok(!is_shared)
    }
}

/// Returns the arguments of `show_chunks` and `drop_chunks` that select the chunks within `range`.
fn bounds(range: Span) -> String {
    format!(
        "newer_than => {}, older_than => {}",
        PostgresDialect.time(range.start),
        PostgresDialect.time(range.end)
    )
}
