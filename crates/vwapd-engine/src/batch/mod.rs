//! Defines the data that passes between the store and its writers: the engine and the history jobs.
//!
//! The types here are plain data, and the module does no I/O. Symbols are stored names, which
//! include the feed's prefix.
//!
//! A writer first reads a symbol's [`Progress`] (`progress.rs`), which says where to resume and
//! whether something else has changed the symbol's bars. The writer then collects its changes in a
//! [`Batch`]: rows, [`StoredBar`]s (`bar.rs`), and the rarer [`Edit`]s (`edit.rs`).
//!
//! The store applies a batch's edits before its rows, and its bars before its checkpoints, whatever
//! the order in which they were added. [`Batch::edit`] and [`Batch::append`] therefore drop the
//! rows and checkpoints that a later change makes invalid.

mod bar;
mod edit;
mod progress;

pub use bar::{Cause, Override, StoredBar};
pub use edit::Edit;
pub use progress::Progress;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::{NoteKind, Origin};

use crate::checkpoint::{self, Checkpoint};
use crate::crossing::FoundEvent;
use crate::definition::DefinitionEdit;

/// Changes that the store commits together. Within each list except `events`, a later entry
/// replaces an earlier entry with the same identity.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    /// The origin of the batch's bars. The store skips a symbol entirely if this origin may not
    /// join the origin of the symbol's stored bars.
    pub origin: Option<Origin>,
    /// The cause of the batch's changes to stored bars. Without it, each bar's source tells whether
    /// the stream or REST has brought the change.
    pub cause: Option<Cause>,
    /// Edits, which the store applies in order and before everything else.
    pub edits: Vec<(Symbol, Edit)>,
    /// Changes to definitions, which the store applies in order after `edits`.
    pub definitions: Vec<(Symbol, DefinitionEdit)>,
    pub rows: Vec<Row>,
    pub bars: Vec<StoredBar>,
    /// Minutes that are known to have had no bar. A stored bar overrules this mark.
    pub quiet: Vec<(Symbol, Span)>,
    /// Minutes in which trades were seen, but for which the venue has no bar. Such minutes never
    /// become quiet.
    pub traded: Vec<(Symbol, Span)>,
    /// The minutes before a symbol's newest stored bar that its daemon lacks or doubts. They replace
    /// the minutes of any earlier batch, and the store keeps them as [`NoteKind::Missing`].
    pub missing: Vec<(Symbol, MinuteSet)>,
    /// Minute notes of the other kinds.
    pub notes: Vec<(Symbol, NoteKind, Span)>,
    /// Each symbol's new resume point; see [`Progress::resume_from`].
    pub resume: Vec<(Symbol, Minute)>,
    /// Crossings for the webhooks' queues, in the order in which they were found. Of two events
    /// with the same identity, the store keeps the first.
    pub events: Vec<FoundEvent>,
    /// Checkpoints, which the store saves after the batch's bars. A later batch with a bar in the
    /// span of a stored checkpoint removes that checkpoint.
    pub checkpoints: Vec<Checkpoint>,
}

impl Batch {
    /// Returns the number of entries in all lists.
    pub fn len(&self) -> usize {
        let Self {
            origin: _,
            cause: _,
            edits,
            definitions,
            rows,
            bars,
            quiet,
            traded,
            missing,
            notes,
            resume,
            events,
            checkpoints,
        } = self;
        edits.len()
            + definitions.len()
            + rows.len()
            + bars.len()
            + quiet.len()
            + traded.len()
            + missing.len()
            + notes.len()
            + resume.len()
            + events.len()
            + checkpoints.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds an edit that takes effect after the rows that are already in the batch. Because the
    /// store applies edits first, an [`Edit::DeleteRow`] also removes the matching rows here.
    pub fn edit(&mut self, symbol: Symbol, edit: Edit) {
        if let Edit::DeleteRow(indicator, session) = &edit {
            self.rows.retain(|row| {
                (&row.symbol, &row.indicator.name, row.session)
                    != (&symbol, &indicator.name, *session)
            });
        }
        self.edits.push((symbol, edit));
    }

    /// Adds a minute note for each run of `minutes`.
    pub fn note(&mut self, symbol: &Symbol, kind: NoteKind, minutes: &MinuteSet) {
        self.notes.extend(minutes.spans().iter().map(|run| (symbol.clone(), kind, *run)));
    }

    /// Merges a later batch into this batch. Both must have the same origin, and may not have
    /// different causes.
    pub fn append(&mut self, later: Self) {
        if self.is_empty() {
            *self = later;
            return;
        }
        self.cause = self.cause.or(later.cause);
        later.edits.into_iter().for_each(|(symbol, edit)| self.edit(symbol, edit));
        self.definitions.extend(later.definitions);
        self.rows.extend(later.rows);
        checkpoint::void(&mut self.checkpoints, &later.bars);
        self.checkpoints.extend(later.checkpoints);
        self.bars.extend(later.bars);
        self.quiet.extend(later.quiet);
        self.traded.extend(later.traded);
        self.missing.extend(later.missing);
        self.notes.extend(later.notes);
        self.resume.extend(later.resume);
        self.events.extend(later.events);
    }
}

/// The stored runs of minutes without a bar (see [`Batch::quiet`] and [`Batch::traded`]), and of
/// overridden minutes. Each run comes with the index of its symbol in the list of symbols that was
/// read.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MarkedMinutes {
    pub quiet: Vec<(usize, Span)>,
    pub traded: Vec<(usize, Span)>,
    pub overridden: Vec<(usize, Span)>,
}
