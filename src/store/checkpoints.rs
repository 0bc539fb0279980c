//! This file reads and writes `vwapd_checkpoints` on both databases.

use async_trait::async_trait;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::batch::Edit;
use vwapd_engine::checkpoint::{Checkpoint, changed_before};

use super::edits::edit_statements;
use super::hook::{HookTransaction, WriteHook};
use super::sql::{IN_NAMES, Sql, Statement, integer};
use super::{DatabaseError, SortedBatch, WriteOutcome};

/// The integer columns of the table.
const NUMBERS: [&str; 5] = ["version", "revision", "since_minute", "until_minute", "checksum"];
/// The most checkpoints in one statement. Together with the limit on a checkpoint's size, this
/// bounds the size of a statement and of its reply.
const PER_STATEMENT: usize = 250;
/// A checkpoint ends about half an hour before the present, so it covers no bar that is younger
/// than this many minutes.
const YOUNG_MINUTES: i64 = 20;

/// Keeps `vwapd_checkpoints` in step with each write. A checkpoint only saves time, so if the table
/// refuses the change, the rows and bars are still committed.
pub struct CheckpointHook;

#[async_trait]
impl WriteHook for CheckpointHook {
    async fn apply(
        &self,
        transaction: &mut HookTransaction<'_>,
        batch: &SortedBatch<'_>,
        outcome: &mut WriteOutcome,
    ) -> Result<(), DatabaseError> {
        transaction.begin_step().await?;
        let Err(error) = update(transaction, batch).await else { return Ok(()) };
        let reason = transaction.undo_refused_step(error).await?;
        outcome.warnings.push(format!("cannot write checkpoints: {reason}"));
        for (symbol, edit) in &outdating_edits(batch) {
            for statement in edit_statements(transaction.dialect(), symbol, edit) {
                transaction.run(statement).await?;
            }
        }
        Ok(())
    }
}

/// Deletes the stored checkpoints that the batch's bars invalidate, and then stores the batch's
/// checkpoints. The batch's symbols must be locked.
async fn update(sql: &mut dyn Sql, batch: &SortedBatch<'_>) -> Result<(), DatabaseError> {
    if !batch.bars.is_empty() {
        void(sql, batch).await?;
    }
    for checkpoints in batch.checkpoints.chunks(PER_STATEMENT) {
        put(sql, checkpoints).await?;
    }
    Ok(())
}

/// Returns the edits that raise the revision of each symbol whose checkpoint may cover a bar of the
/// batch. They are the fallback when the checkpoints cannot be deleted: a checkpoint is valid only
/// for the revision that it was made from.
fn outdating_edits(batch: &SortedBatch<'_>) -> Vec<(Symbol, Edit)> {
    let now = batch.rows.iter().map(|row| row.now).max();
    let until = now.map_or(Span::ALL_TIME.end, |now| now - YOUNG_MINUTES);
    let changed = changed_before(until, batch.bars.iter().copied());
    changed.into_iter().map(|(symbol, span)| (symbol.into(), Edit::NoteChange(span))).collect()
}

/// Deletes each stored checkpoint that overlaps the span of its symbol's bars in the batch.
async fn void(sql: &mut dyn Sql, batch: &SortedBatch<'_>) -> Result<(), DatabaseError> {
    // Nearly all bars are newer than every checkpoint. Reading the newest checkpoint's end first
    // keeps those bars out of the delete statement.
    let select = Statement::new("SELECT max(until_minute) FROM vwapd_checkpoints");
    let newest = sql.fetch(select).await?.pop();
    let Some((Some(until),)) = newest else { return Ok(()) };
    let changed = changed_before(Minute(until), batch.bars.iter().copied());
    if changed.is_empty() {
        return Ok(());
    }
    let entries = Vec::from_iter(changed.iter().map(|(name, it)| (*name, it.start.0, it.end.0)));
    let [start, end] = [1, 2].map(integer);
    let delete = format!(
        "DELETE FROM vwapd_checkpoints WHERE symbol IN ( \
             SELECT symbol FROM {{entries}} JOIN vwapd_checkpoints ON symbol = value ->> 0 \
             WHERE {start} < until_minute AND {end} > since_minute)"
    );
    sql.execute(Statement::with_entries(sql.dialect(), &delete, &entries)?).await
}

/// Adds or replaces checkpoints, but skips any whose stored row another transaction has locked.
async fn put(sql: &mut dyn Sql, all: &[&Checkpoint]) -> Result<(), DatabaseError> {
    // When someone changes bars by SQL, a trigger deletes the checkpoints that cover them, which
    // locks those checkpoints until the commit. The batch's rows must not wait for that lock.
    let stored = format!("SELECT symbol FROM vwapd_checkpoints WHERE symbol {IN_NAMES}");
    let unless_locked = sql.dialect().locking("FOR UPDATE SKIP LOCKED");
    let held = format!("{stored} EXCEPT SELECT * FROM ({stored} {unless_locked}) free");
    let names = all.iter().map(|it| &*it.symbol);
    let select = Statement::with_names(sql.dialect(), &held, names)?;
    let held: Vec<(String,)> = sql.fetch(select).await?;

    let free = all.iter().filter(|it| held.iter().all(|(symbol,)| **symbol != *it.symbol));
    let entries = Vec::from_iter(free.map(|it| {
        let Checkpoint { symbol, version, settings, revision, span, state, checksum } = it;
        (&**symbol, settings, state, version, revision, span.start.0, span.end.0, checksum)
    }));
    let columns = ["settings", "state"].into_iter().chain(NUMBERS);
    let upsert = format!(
        "INSERT INTO vwapd_checkpoints (symbol, {}) \
         SELECT value ->> 0, value ->> 1, value ->> 2, {} FROM {{entries}} WHERE true \
         ON CONFLICT (symbol) DO UPDATE SET {}",
        Vec::from_iter(columns.clone()).join(", "),
        [3, 4, 5, 6, 7].map(integer).join(", "),
        Vec::from_iter(columns.map(|column| format!("{column} = excluded.{column}"))).join(", ")
    );
    sql.execute(Statement::with_entries(sql.dialect(), &upsert, &entries)?).await
}

/// Returns the checkpoints that these symbols have, in any order.
pub async fn read(sql: &mut dyn Sql, symbols: &[Symbol]) -> Result<Vec<Checkpoint>, DatabaseError> {
    let columns = format!("symbol, settings, state, {}", NUMBERS.join(", "));
    let select = format!("SELECT {columns} FROM vwapd_checkpoints WHERE symbol {IN_NAMES}");
    let mut all = vec![];
    for symbols in symbols.chunks(PER_STATEMENT) {
        let names = symbols.iter().map(|symbol| &**symbol);
        let select = Statement::with_names(sql.dialect(), &select, names)?;
        let rows = sql.fetch::<(String, _, _, _, _, _, _, _)>(select).await?;
        for (symbol, settings, state, version, revision, since, until, checksum) in rows {
            let symbol = symbol.into();
            let span = Span::new(Minute(since), Minute(until));
            all.push(Checkpoint { symbol, version, settings, revision, span, state, checksum });
        }
    }
    Ok(all)
}
