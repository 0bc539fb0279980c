//! Runs the webhooks' part of every write, so that a batch's events join their queues in the same
//! transaction as its rows.

use async_trait::async_trait;
use vwapd_core::market::Span;
use vwapd_engine::crossing::FoundEvent;

use super::admission::{admit, first_relevant_minute};
use super::queue;
use crate::store::sql::Sql;
use crate::store::{DatabaseError, HookTransaction, SortedBatch, WriteHook, WriteOutcome};

/// Queues a batch's events. If the database refuses a receiver's events, the rows are still
/// written, and the events go back to the writer in `outcome.unqueued`.
pub struct EventHook;

#[async_trait]
impl WriteHook for EventHook {
    async fn apply(
        &self,
        transaction: &mut HookTransaction<'_>,
        batch: &SortedBatch<'_>,
        outcome: &mut WriteOutcome,
    ) -> Result<(), DatabaseError> {
        let mut events = batch.events.clone();
        events.sort_by_key(|found| &found.watch.receiver);
        for found in events.chunk_by(|a, b| a.watch.receiver == b.watch.receiver) {
            transaction.begin_step().await?;
            match enqueue(transaction, &found[0].watch.receiver, found).await {
                Ok(queued) => outcome.queued.extend(queued),
                Err(error) => {
                    let reason = transaction.undo_refused_step(error).await?;
                    outcome.warnings.push(format!("cannot queue events: {reason}"));
                    outcome.unqueued.extend(found.iter().copied().cloned());
                }
            }
        }
        Ok(())
    }
}

/// Queues the events of one receiver that [`admit`] allows, and returns the queued events.
///
/// The write has locked the events' symbols, so no other writer can queue the same event between
/// the read and the insert.
async fn enqueue(
    sql: &mut dyn Sql,
    receiver: &str,
    found: &[&FoundEvent],
) -> Result<Vec<FoundEvent>, DatabaseError> {
    let symbols = found.iter().map(|it| &*it.event.symbol).collect();
    let span = Span::new(first_relevant_minute(found), Span::ALL_TIME.end);
    let stored = queue::read_stored(sql, receiver, symbols, span).await?;
    let admitted = admit(found, &stored);
    queue::insert(sql, &admitted).await?;
    Ok(admitted.into_iter().cloned().collect())
}
