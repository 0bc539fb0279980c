//! A batch made ready for a database, and written around the entries that it refuses.

use std::cmp::Ordering;
use std::ops::Range;

use async_trait::async_trait;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::Origin;
use vwapd_engine::batch::{Batch, Edit, Progress, StoredBar};
use vwapd_engine::checkpoint::Checkpoint;
use vwapd_engine::crossing::FoundEvent;
use vwapd_engine::definition::DefinitionEdit;

use super::composites::{has_composites, note_changes};
use super::json_query::JsonQuery;
use super::quiet::{self, MarkedHour};
use super::{StoreError, WriteOutcome, checkpoints, definitions};

/// In bytes; well inside what an index entry can hold.
const LONGEST_SYMBOL: usize = 256;

pub enum DatabaseError {
    /// Some entry breaks a rule of the database.
    Refused(String),
    Store(StoreError),
}

impl From<StoreError> for DatabaseError {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl From<DatabaseError> for StoreError {
    fn from(failure: DatabaseError) -> Self {
        match failure {
            DatabaseError::Refused(reason) => Self::Setup(reason),
            DatabaseError::Store(error) => error,
        }
    }
}

/// Entries of one kind, each with an identity of its own.
#[derive(Clone, Copy)]
pub enum BatchPart<'a> {
    /// In order.
    Edits(&'a [&'a (Symbol, Edit)]),
    /// Sorted by session, type and symbol.
    Rows(&'a [&'a Row]),
    /// Sorted by time and symbol.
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

/// An open transaction with a savepoint.
#[async_trait]
pub trait BatchWriter: JsonQuery {
    /// The most entries for one [`Self::put`].
    const PART_SIZE: usize;

    /// Gives the indices of the rows that were left out for a newer stored one, in order.
    async fn put(&mut self, part: BatchPart<'_>) -> Result<Vec<usize>, DatabaseError>;
    /// Queues those of one webhook's events that [`vwapd_engine::crossing::admit`] allows, and gives them.
    async fn enqueue(&mut self, found: &[&FoundEvent]) -> Result<Vec<FoundEvent>, DatabaseError>;

    /// Moves the savepoint to here.
    async fn keep(&mut self) -> Result<(), DatabaseError>;
    /// Goes back to the savepoint.
    async fn undo(&mut self) -> Result<(), DatabaseError>;
}

pub struct SortedBatch<'a> {
    pub origin: Option<&'a Origin>,
    pub edits: Vec<&'a (Symbol, Edit)>,
    definitions: Vec<&'a (Symbol, DefinitionEdit)>,
    pub rows: Vec<&'a Row>,
    pub bars: Vec<&'a StoredBar>,
    pub(super) quiet: Vec<MarkedHour<'a>>,
    resume: Vec<&'a (Symbol, Minute)>,
    events: Vec<&'a FoundEvent>,
    pub checkpoints: Vec<&'a Checkpoint>,
    /// What has been left out so far.
    pub outcome: WriteOutcome,
}

impl<'a> SortedBatch<'a> {
    pub fn new(batch: &'a Batch) -> Self {
        let rows = last_of_each(batch.rows.iter(), |a, b| {
            let key = |row: &'a Row| {
                let period = row.session.period;
                (period.start, period.end, &row.indicator.name, &row.symbol)
            };
            key(a).cmp(&key(b))
        });
        let bars = last_of_each(batch.bars.iter(), |a, b| {
            (a.candle.time, &a.symbol).cmp(&(b.candle.time, &b.symbol))
        });
        let mut sorted = Self {
            origin: batch.origin.as_ref(),
            edits: batch.edits.iter().collect(),
            definitions: batch.definitions.iter().collect(),
            rows,
            bars,
            quiet: quiet::to_hours(&batch.quiet, &batch.traded),
            resume: last_of_each(batch.resume.iter(), |a, b| a.0.cmp(&b.0)),
            events: batch.events.iter().collect(),
            checkpoints: last_of_each(batch.checkpoints.iter(), |a, b| a.symbol.cmp(&b.symbol)),
            outcome: WriteOutcome::default(),
        };
        let unstorable =
            sorted.take(|symbol| symbol.len() > LONGEST_SYMBOL || symbol.contains('\0'));
        sorted.outcome.refused.extend(unstorable.entry_symbols().map(|symbol| {
            format!(
                "an entry of {symbol:?}: a symbol has at most {LONGEST_SYMBOL} bytes and no NUL"
            )
        }));
        sorted
    }

    pub(super) fn entry_symbols(&self) -> impl Iterator<Item = &'a str> {
        (self.rows.iter().map(|row| &*row.symbol))
            .chain(self.bars.iter().map(|bar| &*bar.symbol))
            .chain(self.quiet.iter().map(|hour| hour.symbol))
            .chain(self.resume.iter().map(|(symbol, _)| &**symbol))
            .chain(self.edits.iter().map(|(symbol, _)| &**symbol))
            .chain(self.definitions.iter().map(|(symbol, _)| &**symbol))
            .chain(self.events.iter().map(|found| &*found.event.symbol))
            .chain(self.checkpoints.iter().map(|checkpoint| &*checkpoint.symbol))
    }

    /// Each symbol that has an entry, sorted.
    pub fn symbols(&self) -> Vec<&'a str> {
        let mut symbols: Vec<&str> = self.entry_symbols().collect();
        // The stable sort merges the runs that are sorted already.
        symbols.sort();
        symbols.dedup();
        symbols
    }

    /// Moves out all entries of the chosen symbols.
    pub fn take(&mut self, is_chosen: impl Fn(&str) -> bool) -> Self {
        fn take<T>(entries: &mut Vec<T>, is_taken: impl Fn(&T) -> bool) -> Vec<T> {
            entries.extract_if(.., |entry| is_taken(entry)).collect()
        }
        Self {
            origin: self.origin,
            edits: take(&mut self.edits, |(symbol, _)| is_chosen(symbol)),
            definitions: take(&mut self.definitions, |(symbol, _)| is_chosen(symbol)),
            rows: take(&mut self.rows, |row| is_chosen(&row.symbol)),
            bars: take(&mut self.bars, |bar| is_chosen(&bar.symbol)),
            quiet: take(&mut self.quiet, |hour| is_chosen(hour.symbol)),
            resume: take(&mut self.resume, |(symbol, _)| is_chosen(symbol)),
            events: take(&mut self.events, |found| is_chosen(&found.event.symbol)),
            checkpoints: take(&mut self.checkpoints, |it| is_chosen(&it.symbol)),
            outcome: WriteOutcome::default(),
        }
    }

    /// Leaves out what may not be stored, given the progress of all of its symbols, which must be
    /// locked. Gives the symbols that are to take the batch's origin.
    pub fn admit(&mut self, mut stored: Vec<(String, Progress)>) -> Vec<String> {
        stored.sort_by(|a, b| a.0.cmp(&b.0));
        let find = |symbol: &str| {
            Some(&stored[stored.binary_search_by(|(name, _)| (**name).cmp(symbol)).ok()?].1)
        };
        let mut claimed = vec![];
        if let Some(origin) = self.origin {
            let foreign = |symbol: &str| {
                find(symbol)?.origin.as_ref().filter(|it| !origin.may_join(Some(it)))
            };
            self.take(|symbol| foreign(symbol).is_some());
            for (symbol, _) in stored.iter().filter(|(_, it)| it.origin.as_ref() != Some(origin)) {
                match foreign(symbol) {
                    Some(other) => {
                        self.outcome.foreign.push((symbol.as_str().into(), other.clone()))
                    }
                    None => claimed.push(symbol.clone()),
                }
            }
        }
        self.leave_out_outdated(|symbol, revision, minutes| {
            find(symbol).is_none_or(|stored| {
                stored.revision != revision && stored.may_have_changed(minutes)
            })
        });
        claimed
    }

    /// Leaves out the complete rows, events and checkpoints whose bars may have changed. `has_changed`
    /// is given the symbol, the revision that the entry was calculated from, and the minutes that it depends on.
    pub fn leave_out_outdated(&mut self, has_changed: impl Fn(&str, i64, Span) -> bool) {
        let is_old = |symbol: &str, revision: Option<i64>, minutes: Span| {
            revision.is_some_and(|revision| has_changed(symbol, revision, minutes))
        };
        let is_outdated = |row: &mut &Row| {
            row.complete && is_old(&row.symbol, row.revision, row.value.covers.span())
        };
        self.outcome
            .outdated
            .extend(self.rows.extract_if(.., is_outdated).map(|row| row.symbol.clone()));
        let events =
            self.events.extract_if(.., |it| is_old(&it.event.symbol, it.revision, it.depends_on));
        self.outcome.outdated.extend(events.map(|found| found.event.symbol.clone()));
        self.checkpoints.retain(|it| !has_changed(&it.symbol, it.revision, Span::ALL_TIME));
    }

    /// Puts everything, halving a refused part until the entries at fault stand alone.
    pub async fn apply<T: BatchWriter>(
        mut self,
        target: &mut T,
    ) -> Result<WriteOutcome, StoreError> {
        let mut outcome = std::mem::take(&mut self.outcome);
        let kinds = [
            BatchPart::Edits(&self.edits),
            BatchPart::Rows(&self.rows),
            BatchPart::Bars(&self.bars),
            BatchPart::Quiet(&self.quiet),
            BatchPart::Resume(&self.resume),
        ];
        let mut parts: Vec<_> = kinds.into_iter().rev().filter(|part| part.len() > 0).collect();
        while let Some(part) = parts.pop() {
            let split = |at| [part.slice(at..part.len()), part.slice(0..at)];
            if part.len() > T::PART_SIZE {
                parts.extend(split(T::PART_SIZE));
                continue;
            }
            match target.put(part).await {
                Ok(stale) => {
                    if let BatchPart::Rows(rows) = part {
                        let kept = (0..rows.len()).filter(|at| stale.binary_search(at).is_err());
                        outcome.kept.extend(kept.map(|at| rows[at].clone()));
                    }
                    target.keep().await?;
                }
                Err(DatabaseError::Store(error)) => return Err(error),
                Err(DatabaseError::Refused(reason)) => {
                    target.undo().await?;
                    match part.len() {
                        1 => outcome.refused.push(format!("{}: {reason}", part.describe(0))),
                        len => parts.extend(split(len / 2)),
                    }
                }
            }
        }
        definitions::update(target, &self.definitions).await?;
        self.write_side_tables(target, &mut outcome).await?;
        Ok(outcome)
    }

    /// Writes the events, the checkpoints and the composites' notes. A table that refuses its part stops no row.
    async fn write_side_tables(
        &self,
        target: &mut impl BatchWriter,
        outcome: &mut WriteOutcome,
    ) -> Result<(), DatabaseError> {
        if !self.definitions.is_empty() {
            target.keep().await?;
        }
        let mut events = self.events.clone();
        events.sort_by_key(|found| &found.watch.receiver);
        for found in events.chunk_by(|a, b| a.watch.receiver == b.watch.receiver) {
            let queued = target.enqueue(found).await;
            match settle(target, queued).await? {
                Ok(queued) => outcome.queued.extend(queued),
                Err(reason) => {
                    outcome.warnings.push(format!("cannot queue events: {reason}"));
                    outcome.unqueued.extend(found.iter().copied().cloned());
                }
            }
        }

        let saved = checkpoints::update(target, self).await;
        if let Err(reason) = settle(target, saved).await? {
            outcome.warnings.push(format!("cannot write checkpoints: {reason}"));
            let notes = checkpoints::outdating_edits(self);
            target.put(BatchPart::Edits(&Vec::from_iter(&notes))).await?;
            target.keep().await?;
        }

        if let Err(error) = note_changes(target, self, &outcome.kept).await {
            let reason = undo_refused(target, error).await?;
            // A composite that is not told of its members' bars would keep a wrong row as complete.
            if has_composites(target).await? {
                return Err(DatabaseError::Refused(reason));
            }
            outcome.warnings.push(format!("cannot look for composites: {reason}"));
        }
        Ok(())
    }
}

/// Keeps a step that has worked. One that the database refused is undone, and gives the reason.
async fn settle<T>(
    target: &mut impl BatchWriter,
    step: Result<T, DatabaseError>,
) -> Result<Result<T, String>, DatabaseError> {
    match step {
        Ok(done) => target.keep().await.map(|()| Ok(done)),
        Err(error) => undo_refused(target, error).await.map(Err),
    }
}

/// Goes back to the savepoint and gives the reason, unless another try of the whole batch could help.
async fn undo_refused(
    target: &mut impl BatchWriter,
    error: DatabaseError,
) -> Result<String, DatabaseError> {
    match error {
        DatabaseError::Refused(reason) | DatabaseError::Store(StoreError::Setup(reason)) => {
            target.undo().await.map(|()| reason)
        }
        passing => Err(passing),
    }
}

/// Sorted, with only the last of those that compare equal.
fn last_of_each<T: Copy>(
    entries: impl Iterator<Item = T>,
    compare: impl Fn(T, T) -> Ordering,
) -> Vec<T> {
    let mut entries: Vec<T> = entries.collect();
    entries.sort_by(|a, b| compare(*a, *b));
    entries.dedup_by(|later, kept| {
        let is_same = compare(*later, *kept).is_eq();
        if is_same {
            *kept = *later;
        }
        is_same
    });
    entries
}
