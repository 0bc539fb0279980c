//! What the engine and the history jobs want stored, and what the store says of a symbol. Pure.

mod bar;
mod edit;
mod progress;

pub use bar::StoredBar;
pub use edit::Edit;
pub use progress::Progress;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::Origin;

use crate::checkpoint::{self, Checkpoint};
use crate::crossing::FoundEvent;
use crate::definition::DefinitionEdit;

/// Changes to commit together. Within each list, a later entry replaces an earlier one with the same identity.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    /// Where its bars come from. Nothing is stored for a symbol whose stored bars it may not join.
    pub origin: Option<Origin>,
    /// Made in order, and before all else.
    pub edits: Vec<(Symbol, Edit)>,
    /// Made in order, after the edits.
    pub definitions: Vec<(Symbol, DefinitionEdit)>,
    pub rows: Vec<Row>,
    pub bars: Vec<StoredBar>,
    /// Minutes that are known to have had no bar. A stored bar overrules this.
    pub quiet: Vec<(Symbol, Span)>,
    /// Minutes in which trades were seen, but which the venue has no bar for. They never turn quiet.
    pub traded: Vec<(Symbol, Span)>,
    /// The start of each symbol's oldest unfinished session: where a restart resumes.
    pub resume: Vec<(Symbol, Minute)>,
    /// Crossings for the webhooks' queues, in the order found. Here the first of an identity counts.
    pub events: Vec<FoundEvent>,
    /// Made after all of its bars. A later bar in a stored checkpoint's span removes that.
    pub checkpoints: Vec<Checkpoint>,
}

impl Batch {
    pub fn len(&self) -> usize {
        let Self {
            origin: _,
            edits,
            definitions,
            rows,
            bars,
            quiet,
            traded,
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
            + resume.len()
            + events.len()
            + checkpoints.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds an edit that comes after the rows so far.
    pub fn edit(&mut self, symbol: Symbol, edit: Edit) {
        if let Edit::DeleteRow(indicator, session) = &edit {
            self.rows.retain(|row| {
                (&row.symbol, &row.indicator.name, row.session)
                    != (&symbol, &indicator.name, *session)
            });
        }
        self.edits.push((symbol, edit));
    }

    /// Adds a later batch of the same origin.
    pub fn append(&mut self, later: Self) {
        if self.is_empty() {
            *self = later;
            return;
        }
        later.edits.into_iter().for_each(|(symbol, edit)| self.edit(symbol, edit));
        self.definitions.extend(later.definitions);
        self.rows.extend(later.rows);
        checkpoint::void(&mut self.checkpoints, &later.bars);
        self.checkpoints.extend(later.checkpoints);
        self.bars.extend(later.bars);
        self.quiet.extend(later.quiet);
        self.traded.extend(later.traded);
        self.resume.extend(later.resume);
        self.events.extend(later.events);
    }
}

/// Runs of minutes without a bar, by index of symbol.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MarkedMinutes {
    pub quiet: Vec<(usize, Span)>,
    pub traded: Vec<(usize, Span)>,
}
