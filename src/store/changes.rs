//! A batch made ready for a database, and written around the entries that it refuses.

use std::cmp::Ordering;
use std::ops::Range;

use async_trait::async_trait;

use super::quiet::{self, QuietHour};
use super::{StoreError, WriteOutcome};
use crate::engine::{Batch, StoredBar};
use crate::indicator::Row;
use crate::market::{Minute, Symbol};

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
pub enum Part<'a> {
    /// Sorted by session, type and symbol.
    Rows(&'a [&'a Row]),
    /// Sorted by time and symbol.
    Bars(&'a [&'a StoredBar]),
    Quiet(&'a [QuietHour<'a>]),
    Resume(&'a [&'a (Symbol, Minute)]),
}

impl Part<'_> {
    fn len(self) -> usize {
        match self {
            Self::Rows(all) => all.len(),
            Self::Bars(all) => all.len(),
            Self::Quiet(all) => all.len(),
            Self::Resume(all) => all.len(),
        }
    }

    fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Rows(all) => Self::Rows(&all[range]),
            Self::Bars(all) => Self::Bars(&all[range]),
            Self::Quiet(all) => Self::Quiet(&all[range]),
            Self::Resume(all) => Self::Resume(&all[range]),
        }
    }

    fn describe(self, index: usize) -> String {
        match self {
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
pub trait BatchWriter: Send {
    /// The most entries for one [`Self::put`].
    const PART_SIZE: usize;

    async fn put(&mut self, part: Part<'_>) -> Result<(), DatabaseError>;
    /// Moves the savepoint to here.
    async fn keep(&mut self) -> Result<(), DatabaseError>;
    /// Goes back to the savepoint.
    async fn undo(&mut self) -> Result<(), DatabaseError>;
}

pub struct SortedBatch<'a> {
    pub rows: Vec<&'a Row>,
    bars: Vec<&'a StoredBar>,
    quiet: Vec<QuietHour<'a>>,
    resume: Vec<&'a (Symbol, Minute)>,
    refused: Vec<String>,
}

impl<'a> SortedBatch<'a> {
    pub fn new(batch: &'a Batch) -> Self {
        let mut refused = vec![];
        let mut is_storable = |symbol: &str| {
            let is_storable = symbol.len() <= LONGEST_SYMBOL && !symbol.contains('\0');
            if !is_storable {
                refused.push(format!(
                    "an entry of {symbol:?}: a symbol has at most {LONGEST_SYMBOL} bytes and no NUL"
                ));
            }
            is_storable
        };
        let rows =
            last_of_each(batch.rows.iter().filter(|row| is_storable(&row.symbol)), |a, b| {
                let key = |row: &'a Row| {
                    (
                        row.session.period.start,
                        row.session.period.end,
                        &row.indicator.name,
                        &row.symbol,
                    )
                };
                key(a).cmp(&key(b))
            });
        let bars =
            last_of_each(batch.bars.iter().filter(|bar| is_storable(&bar.symbol)), |a, b| {
                (a.candle.time, &a.symbol).cmp(&(b.candle.time, &b.symbol))
            });
        let quiet = quiet::to_hours(batch.quiet.iter().filter(|(symbol, _)| is_storable(symbol)));
        let resume = batch.resume.iter().filter(|(symbol, _)| is_storable(symbol));
        let resume = last_of_each(resume, |a, b| a.0.cmp(&b.0));
        Self { rows, bars, quiet, resume, refused }
    }

    /// Each symbol that has an entry, sorted.
    pub fn symbols(&self) -> Vec<&'a str> {
        let mut symbols: Vec<&str> = self.rows.iter().map(|row| &*row.symbol).collect();
        symbols.extend(self.bars.iter().map(|bar| &*bar.symbol));
        symbols.extend(self.quiet.iter().map(|hour| hour.symbol));
        symbols.extend(self.resume.iter().map(|(symbol, _)| &**symbol));
        // The stable sort merges the runs that are sorted already.
        symbols.sort();
        symbols.dedup();
        symbols
    }

    /// Moves out all entries of the symbols from `first` on.
    pub fn split_off(&mut self, first: &str) -> Self {
        fn take<T>(entries: &mut Vec<T>, is_taken: impl Fn(&T) -> bool) -> Vec<T> {
            entries.extract_if(.., |entry| is_taken(entry)).collect()
        }
        Self {
            rows: take(&mut self.rows, |row| *row.symbol >= *first),
            bars: take(&mut self.bars, |bar| *bar.symbol >= *first),
            quiet: take(&mut self.quiet, |hour| hour.symbol >= first),
            resume: take(&mut self.resume, |(symbol, _)| **symbol >= *first),
            refused: vec![],
        }
    }

    /// Puts everything, halving a refused part until the entries at fault stand alone.
    pub async fn apply<T: BatchWriter>(&self, target: &mut T) -> Result<WriteOutcome, StoreError> {
        let mut refused = self.refused.clone();
        let kinds = [
            Part::Rows(&self.rows),
            Part::Bars(&self.bars),
            Part::Quiet(&self.quiet),
            Part::Resume(&self.resume),
        ];
        let mut parts: Vec<_> = kinds.into_iter().rev().filter(|part| part.len() > 0).collect();
        while let Some(part) = parts.pop() {
            let split = |at| [part.slice(at..part.len()), part.slice(0..at)];
            if part.len() > T::PART_SIZE {
                parts.extend(split(T::PART_SIZE));
                continue;
            }
            match target.put(part).await {
                Ok(()) if parts.is_empty() => {}
                Ok(()) => target.keep().await?,
                Err(DatabaseError::Store(error)) => return Err(error),
                Err(DatabaseError::Refused(reason)) => {
                    target.undo().await?;
                    match part.len() {
                        1 => refused.push(format!("{}: {reason}", part.describe(0))),
                        len => parts.extend(split(len / 2)),
                    }
                }
            }
        }
        Ok(WriteOutcome { refused })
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
