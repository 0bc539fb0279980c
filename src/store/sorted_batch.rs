//! This file prepares a batch for the database. It sorts the entries, keeps one entry for each key,
//! and leaves out the entries that may not be stored. It does no I/O.

use std::cmp::Ordering;

use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::{NoteKind, Origin};
use vwapd_engine::batch::{Batch, Cause, Edit, Progress, StoredBar};
use vwapd_engine::checkpoint::Checkpoint;
use vwapd_engine::crossing::FoundEvent;
use vwapd_engine::definition::DefinitionEdit;

use super::WriteOutcome;
use super::quiet::{self, MarkedHour};

/// The length of the longest symbol that is stored, in bytes. It is well below the size limit of an
/// index entry.
const LONGEST_SYMBOL: usize = 256;

/// The entries of a [`Batch`] in the order in which they are written. Edits, definitions and events
/// keep the order that they have in the batch.
pub struct SortedBatch<'a> {
    pub origin: Option<&'a Origin>,
    pub cause: Option<Cause>,
    pub edits: Vec<&'a (Symbol, Edit)>,
    pub definitions: Vec<&'a (Symbol, DefinitionEdit)>,
    /// The rows, sorted by session, type and symbol.
    pub rows: Vec<&'a Row>,
    /// The bars, sorted by time and symbol.
    pub bars: Vec<&'a StoredBar>,
    /// The quiet minutes and the minutes with trades, sorted by symbol and hour.
    pub quiet: Vec<MarkedHour<'a>>,
    /// The missing minutes, sorted by symbol.
    pub missing: Vec<&'a (Symbol, MinuteSet)>,
    pub notes: Vec<&'a (Symbol, NoteKind, Span)>,
    /// The resume points, sorted by symbol.
    pub resume: Vec<&'a (Symbol, Minute)>,
    pub events: Vec<&'a FoundEvent>,
    /// The checkpoints, sorted by symbol.
    pub checkpoints: Vec<&'a Checkpoint>,
    /// The report of the entries that have been left out so far.
    pub outcome: WriteOutcome,
}

impl<'a> SortedBatch<'a> {
    /// Sorts a batch, and refuses the entries of any symbol that is too long or contains a NUL.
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
            cause: batch.cause,
            edits: batch.edits.iter().collect(),
            definitions: batch.definitions.iter().collect(),
            rows,
            bars,
            quiet: quiet::to_hours(&batch.quiet, &batch.traded),
            missing: last_of_each(batch.missing.iter(), |a, b| a.0.cmp(&b.0)),
            notes: batch.notes.iter().collect(),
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

    /// Returns the symbol of every entry, with repetitions.
    pub fn entry_symbols(&self) -> impl Iterator<Item = &'a str> {
        (self.rows.iter().map(|row| &*row.symbol))
            .chain(self.bars.iter().map(|bar| &*bar.symbol))
            .chain(self.quiet.iter().map(|hour| hour.symbol))
            .chain(self.missing.iter().map(|(symbol, _)| &**symbol))
            .chain(self.notes.iter().map(|(symbol, ..)| &**symbol))
            .chain(self.resume.iter().map(|(symbol, _)| &**symbol))
            .chain(self.edits.iter().map(|(symbol, _)| &**symbol))
            .chain(self.definitions.iter().map(|(symbol, _)| &**symbol))
            .chain(self.events.iter().map(|found| &*found.event.symbol))
            .chain(self.checkpoints.iter().map(|checkpoint| &*checkpoint.symbol))
    }

    /// Returns each symbol that has an entry, once and in sorted order.
    pub fn symbols(&self) -> Vec<&'a str> {
        let mut symbols: Vec<&str> = self.entry_symbols().collect();
        // The stable sort is the faster one here, because it merges the runs that are already
        // sorted.
        symbols.sort();
        symbols.dedup();
        symbols
    }

    /// Removes all entries of the chosen symbols, and returns them as a batch with an empty
    /// outcome.
    pub fn take(&mut self, is_chosen: impl Fn(&str) -> bool) -> Self {
        fn take<T>(entries: &mut Vec<T>, is_taken: impl Fn(&T) -> bool) -> Vec<T> {
            entries.extract_if(.., |entry| is_taken(entry)).collect()
        }
        Self {
            origin: self.origin,
            cause: self.cause,
            edits: take(&mut self.edits, |(symbol, _)| is_chosen(symbol)),
            definitions: take(&mut self.definitions, |(symbol, _)| is_chosen(symbol)),
            rows: take(&mut self.rows, |row| is_chosen(&row.symbol)),
            bars: take(&mut self.bars, |bar| is_chosen(&bar.symbol)),
            quiet: take(&mut self.quiet, |hour| is_chosen(hour.symbol)),
            missing: take(&mut self.missing, |(symbol, _)| is_chosen(symbol)),
            notes: take(&mut self.notes, |(symbol, ..)| is_chosen(symbol)),
            resume: take(&mut self.resume, |(symbol, _)| is_chosen(symbol)),
            events: take(&mut self.events, |found| is_chosen(&found.event.symbol)),
            checkpoints: take(&mut self.checkpoints, |it| is_chosen(&it.symbol)),
            outcome: WriteOutcome::default(),
        }
    }

    /// Leaves out the foreign and the outdated entries. Returns the symbols whose stored origin the
    /// caller must set to the batch's origin.
    ///
    /// `stored` holds the progress of all of the batch's symbols, which must be locked.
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

    /// Leaves out the complete rows, the events and the checkpoints whose bars may have changed
    /// since they were calculated.
    ///
    /// `has_changed` receives an entry's symbol, the revision that the entry was calculated from,
    /// and the minutes that the entry depends on.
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
}

/// Sorts the entries. Of several entries that compare equal, it keeps only the last.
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
