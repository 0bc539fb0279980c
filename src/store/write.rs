//! Writes a sorted batch in an open transaction, around the entries that the database refuses.

use std::ops::Range;

use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Symbol, Time};
use vwapd_engine::batch::{Edit, StoredBar};

use super::batch_writer::BatchWriter;
use super::edits::edit_statements;
use super::hook::{HookTransaction, WriteHooks};
use super::quiet::MarkedHour;
use super::revisions::WriteStamp;
use super::{
    DatabaseError, SortedBatch, StoreError, WriteOutcome, changes, definitions, notes, overrides,
};

/// Writes the batch's entries, notes and definitions, and then runs the hooks. The batch's symbols
/// must be locked, and the transaction must be at its savepoint. `clock` is the database's time
/// after the symbols were locked.
pub async fn write_batch(
    writer: &mut impl BatchWriter,
    mut batch: SortedBatch<'_>,
    clock: Time,
    hooks: WriteHooks,
) -> Result<WriteOutcome, StoreError> {
    let mut outcome = std::mem::take(&mut batch.outcome);
    let stamp = WriteStamp::new(clock, batch.cause);
    outcome.has_met_override = overrides::shield(writer, &mut batch).await?;
    let lowest = batch.bars.iter().map(|bar| &bar.symbol).min();
    outcome.times.0.extend(lowest.map(|symbol| (symbol.clone(), stamp.time)));
    write_entries(writer, &batch, stamp, hooks, &mut outcome).await?;
    let mut transaction = HookTransaction::new(writer);
    notes::update(&mut transaction, &batch, stamp.time).await?;
    definitions::update(&mut transaction, &batch.definitions).await?;
    changes::note_reshaped(&mut transaction, &batch, stamp.time).await?;
    for hook in hooks {
        hook.apply(&mut transaction, &batch, &mut outcome).await?;
    }
    Ok(outcome)
}

/// Writes each kind of entry in as few parts as it can. A part that the database refuses is halved
/// and tried again, until each entry at fault stands alone and can be left out.
async fn write_entries<W: BatchWriter>(
    writer: &mut W,
    batch: &SortedBatch<'_>,
    stamp: WriteStamp,
    hooks: WriteHooks,
    outcome: &mut WriteOutcome,
) -> Result<(), StoreError> {
    let kinds = [
        BatchPart::Edits(&batch.edits),
        BatchPart::Rows(&batch.rows),
        BatchPart::Bars(&batch.bars),
        BatchPart::Quiet(&batch.quiet),
        BatchPart::Resume(&batch.resume),
    ];
    // The parts form a stack, so the next part to write is the last.
    let mut parts: Vec<_> = kinds.into_iter().rev().filter(|part| part.len() > 0).collect();
    while let Some(part) = parts.pop() {
        let split = |at| [part.slice(at..part.len()), part.slice(0..at)];
        if part.len() > W::PART_SIZE {
            parts.extend(split(W::PART_SIZE));
            continue;
        }
        match write_part(writer, part, stamp, hooks, &mut outcome.kept).await {
            Ok(()) => writer.keep().await?,
            Err(DatabaseError::Store(error)) => return Err(error),
            Err(DatabaseError::Refused(reason)) => {
                writer.undo().await?;
                if let BatchPart::Rows([row]) = part {
                    outcome.refused_rows.push((row.symbol.clone(), reason.clone()));
                }
                match part.len() {
                    1 => outcome.refused.push(format!("{}: {reason}", part.describe(0))),
                    len => parts.extend(split(len / 2)),
                }
            }
        }
    }
    Ok(())
}

/// Writes one part, and adds the rows that it has stored to `kept`.
async fn write_part(
    writer: &mut impl BatchWriter,
    part: BatchPart<'_>,
    stamp: WriteStamp,
    hooks: WriteHooks,
    kept: &mut Vec<Row>,
) -> Result<(), DatabaseError> {
    match part {
        BatchPart::Edits(edits) => {
            for (symbol, edit) in edits {
                if let Edit::DeleteBars(span) = edit {
                    writer.run(stamp.record_withdrawn(writer.dialect(), symbol, *span)).await?;
                }
                overrides::apply(writer, symbol, edit, stamp).await?;
                let mut statements = edit_statements(writer.dialect(), symbol, edit);
                statements.extend(hooks.iter().flat_map(|hook| hook.edit_statements(symbol, edit)));
                for statement in statements {
                    writer.run(statement).await?;
                }
            }
            Ok(())
        }
        BatchPart::Rows(rows) => {
            let stale = writer.replace_rows(rows).await?;
            let stored = (0..rows.len()).filter(|index| stale.binary_search(index).is_err());
            kept.extend(stored.map(|index| rows[index].clone()));
            Ok(())
        }
        BatchPart::Bars(bars) => writer.put_bars(bars, stamp).await,
        BatchPart::Quiet(hours) => writer.put_marks(hours, stamp.time).await,
        BatchPart::Resume(points) => writer.put_resume_points(points).await,
    }
}

/// Entries of one kind, each with an identity of its own.
#[derive(Clone, Copy)]
enum BatchPart<'a> {
    Edits(&'a [&'a (Symbol, Edit)]),
    Rows(&'a [&'a Row]),
    Bars(&'a [&'a StoredBar]),
    Quiet(&'a [MarkedHour<'a>]),
    Resume(&'a [&'a (Symbol, Minute)]),
}

impl BatchPart<'_> {
    fn len(self) -> usize {
        match self {
            Self::Edits(all) => all.len(),
            Self::Rows(all) => all.len(),
            Self::Bars(all) => all.len(),
            Self::Quiet(all) => all.len(),
            Self::Resume(all) => all.len(),
        }
    }

    fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Edits(all) => Self::Edits(&all[range]),
            Self::Rows(all) => Self::Rows(&all[range]),
            Self::Bars(all) => Self::Bars(&all[range]),
            Self::Quiet(all) => Self::Quiet(&all[range]),
            Self::Resume(all) => Self::Resume(&all[range]),
        }
    }

    fn describe(self, index: usize) -> String {
        match self {
            Self::Edits(all) => format!("a change to {:?}", all[index].0),
            Self::Rows(all) => {
                let row = all[index];
                format!("the {} row of {:?} at {}", row.indicator.name, row.symbol, row.minute())
            }
            Self::Bars(all) => {
                format!("the bar of {:?} at {}", all[index].symbol, all[index].candle.time)
            }
            Self::Quiet(all) => format!("the quiet minutes of {:?}", all[index].symbol),
            Self::Resume(all) => format!("the progress of {:?}", all[index].0),
        }
    }
}
