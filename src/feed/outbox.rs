//! This file holds the queue between a feed's loop and its writer.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;
use tokio::sync::{Notify, watch};
use vwapd_core::market::Symbol;
use vwapd_engine::batch::Batch;

use crate::tasks::lock;

/// The most bars in one transaction.
const BARS_PER_WRITE: usize = 200_000;
/// After a failed write, the rows are coalesced again whenever they exceed twice the number left by
/// the last coalescing plus this margin.
const ROWS_BETWEEN_COALESCING: usize = 4096;

/// The *outbox* holds the engine's output until the database has committed it. The loop adds
/// batches without ever waiting for the database, and the writer takes them out merged.
///
/// The *backlog* is the number of uncommitted entries (bars, rows, edits and so on), including the
/// entries that the writer is writing. *Coalescing* drops each waiting row that a later row of the
/// same symbol, indicator and session replaces. It happens only after a failed write, so an outage
/// keeps every bar but only the newest rows.
#[derive(Default)]
pub struct Outbox {
    pending: Mutex<Pending>,
    has_work: Notify,
    /// The value of `Pending::additions` up to which everything is committed.
    committed: watch::Sender<u64>,
}

/// The state of the outbox that its lock guards.
#[derive(Default)]
struct Pending {
    batch: Batch,
    /// How many batches have been added, not counting batches that held only checkpoints.
    additions: u64,
    /// The number of entries in the batch that the writer holds.
    in_flight: usize,
    /// How many rows the last coalescing left, or `None` unless the last write failed.
    coalesced: Option<usize>,
    /// Whether the last write left its checkpoints for the next write.
    has_put_off_checkpoints: bool,
    /// The stored names of the *outdated* symbols. The store left their entries out of a write,
    /// because their stored bars have a newer revision or another origin.
    outdated: Vec<Symbol>,
}

/// A batch on its way to the database.
pub struct PendingWrite {
    pub batch: Batch,
    /// The count of additions that is fully committed once this write succeeds. It is `None` if the
    /// write holds only some of the waiting bars.
    completes: Option<u64>,
}

impl Outbox {
    /// Appends a batch to the waiting entries and wakes the writer.
    pub fn add(&self, batch: Batch) {
        if batch.is_empty() {
            return;
        }
        let mut pending = lock(&self.pending);
        // A batch of only checkpoints is not counted. A failed write drops checkpoints, so
        // `flushed` must not wait for them.
        pending.additions += u64::from(batch.len() > batch.checkpoints.len());
        pending.batch.append(batch);
        if pending
            .coalesced
            .is_some_and(|left| pending.batch.rows.len() > 2 * left + ROWS_BETWEEN_COALESCING)
        {
            pending.coalesce();
        }
        self.has_work.notify_one();
    }

    /// Returns the number of entries that have not been committed.
    pub fn backlog(&self) -> usize {
        let pending = lock(&self.pending);
        pending.in_flight + pending.batch.len()
    }

    pub fn has_rows(&self) -> bool {
        !lock(&self.pending).batch.rows.is_empty()
    }

    /// Waits until there is something to write, and returns it. The caller must then call either
    /// [`Self::delivered`] or [`Self::put_back`].
    pub async fn take(&self) -> PendingWrite {
        loop {
            if let Some(write) = lock(&self.pending).take() {
                return write;
            }
            self.has_work.notified().await;
        }
    }

    /// Returns the symbols that writes have reported as outdated since the last call.
    pub fn take_outdated(&self) -> Vec<Symbol> {
        std::mem::take(&mut lock(&self.pending).outdated)
    }

    /// Records that `write` is committed, apart from the entries left out for the `outdated`
    /// symbols.
    pub fn delivered(&self, write: &PendingWrite, outdated: Vec<Symbol>) {
        let mut pending = lock(&self.pending);
        pending.outdated.extend(outdated);
        pending.in_flight = 0;
        pending.coalesced = None;
        if let Some(additions) = write.completes {
            self.committed.send_replace(additions);
        }
    }

    /// Puts a failed write back ahead of the entries added since, and coalesces the rows.
    pub fn put_back(&self, write: PendingWrite) {
        let mut pending = lock(&self.pending);
        let later = std::mem::replace(&mut pending.batch, write.batch);
        pending.batch.append(later);
        // Drop the checkpoints, because the engine will make newer checkpoints.
        pending.batch.checkpoints.clear();
        pending.in_flight = 0;
        pending.coalesce();
    }

    /// Returns a future that resolves once everything added before this call is committed. The
    /// future does not wait for checkpoints.
    pub fn flushed(&self) -> impl Future<Output = ()> + use<> {
        let additions = lock(&self.pending).additions;
        let mut committed = self.committed.subscribe();
        async move { drop(committed.wait_for(|committed| *committed >= additions).await) }
    }
}

impl Pending {
    /// Removes the entries for the next write, or returns `None` if nothing is waiting.
    fn take(&mut self) -> Option<PendingWrite> {
        // If the bars need several writes, everything else goes with the last write. Rows and
        // progress then never claim bars that are not stored.
        let write = if self.batch.bars.len() > BARS_PER_WRITE {
            let bars = self.batch.bars.drain(..BARS_PER_WRITE).collect();
            PendingWrite {
                batch: Batch { bars, origin: self.batch.origin.clone(), ..Batch::default() },
                completes: None,
            }
        } else {
            let mut batch = std::mem::take(&mut self.batch);
            // Leave the checkpoints for the next write, so that they do not delay the rows. Never
            // do so twice in a row, or a steady flow of rows would keep them out for ever.
            let may_put_off = !self.has_put_off_checkpoints && !batch.rows.is_empty();
            self.has_put_off_checkpoints = may_put_off && !batch.checkpoints.is_empty();
            if self.has_put_off_checkpoints {
                self.batch.checkpoints = std::mem::take(&mut batch.checkpoints);
                self.batch.origin.clone_from(&batch.origin);
            }
            PendingWrite { batch, completes: Some(self.additions) }
        };
        self.in_flight = write.batch.len();
        (self.in_flight > 0).then_some(write)
    }

    /// Keeps only the last row of each symbol, indicator and session.
    fn coalesce(&mut self) {
        let rows = &mut self.batch.rows;
        let mut seen = FxHashSet::default();
        rows.reverse();
        rows.retain(|row| {
            seen.insert((row.symbol.clone(), Arc::as_ptr(&row.indicator), row.session.date))
        });
        rows.reverse();
        self.coalesced = Some(rows.len());
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use vwapd_core::indicator::{Calculator, Row, VwapSettings};
    use vwapd_core::market::{Candle, Minute, Source, Span};
    use vwapd_engine::batch::StoredBar;
    use vwapd_engine::checkpoint::Checkpoint;

    use super::*;

    fn checkpoint(symbol: &str) -> Checkpoint {
        let symbol = symbol.into();
        let span = Span::new(Minute(0), Minute(6));
        Checkpoint {
            symbol,
            version: Default::default(),
            settings: Default::default(),
            revision: Default::default(),
            span,
            state: Default::default(),
            checksum: Default::default(),
        }
    }

    #[test]
    fn checkpoints_follow_the_rows_unless_a_later_bar_voids_them() {
        let outbox = Outbox::default();
        let vwap = VwapSettings::default();
        let candle = Candle::new(Minute(5).start(), 1.0, 1.0, 1.0, 1.0, 1.0);
        let mut calculator = Calculator::new(vwap.clone());
        calculator.push(&candle, Source::Rest);
        let value = calculator.values().next().flatten().unwrap();
        let session = calculator.session();
        let row = Row::new(&"X".into(), &vwap.indicators("test")[0], session.unwrap(), value, true);
        let checkpoints = vec![checkpoint("X"), checkpoint("Y")];
        outbox.add(Batch { rows: vec![row.clone()], checkpoints, ..Batch::default() });
        assert_eq!(outbox.take().now_or_never().unwrap().batch.checkpoints, []);

        let bars = vec![StoredBar { symbol: "X".into(), candle, source: Source::Rest }];
        outbox.add(Batch { rows: vec![row], bars, ..Batch::default() });
        assert_eq!(outbox.take().now_or_never().unwrap().batch.checkpoints, [checkpoint("Y")]);
    }

    #[test]
    fn nothing_waits_for_the_checkpoints_of_a_failed_write() {
        let outbox = Outbox::default();
        outbox.add(Batch { checkpoints: vec![checkpoint("X")], ..Batch::default() });
        let flushed = outbox.flushed();
        outbox.put_back(outbox.take().now_or_never().unwrap());
        assert_eq!((outbox.backlog(), flushed.now_or_never()), (0, Some(())));
    }

    #[test]
    fn an_outage_keeps_every_bar_but_only_the_last_rows() {
        let outbox = Outbox::default();
        let vwap = VwapSettings::default();
        let indicator = vwap.indicators("test").remove(0);
        let mut calculator = Calculator::new(vwap.clone());
        for minute in 0..2000 {
            let candle = Candle::new(Minute(minute).start(), 1.0, 1.0, 1.0, 1.0, 1.0);
            calculator.push(&candle, Source::Rest);
            let value = calculator.values().next().flatten().unwrap();
            let rows =
                vec![Row::new(&"X".into(), &indicator, calculator.session().unwrap(), value, true)];
            let bars = vec![StoredBar { symbol: "X".into(), candle, source: Source::Rest }];
            outbox.add(Batch { rows, bars, ..Batch::default() });
            outbox.put_back(outbox.take().now_or_never().unwrap());
        }
        assert_eq!(outbox.flushed().now_or_never(), None);

        let write = outbox.take().now_or_never().unwrap();
        assert_eq!(
            write.batch.rows.iter().map(Row::minute).collect::<Vec<_>>(),
            [Minute(1439), Minute(1999)]
        );
        assert_eq!(write.batch.bars.len(), 2000);
        outbox.delivered(&write, vec![]);
        assert_eq!((outbox.backlog(), outbox.flushed().now_or_never()), (0, Some(())));
    }
}
