//! What the engine and the history jobs want stored, and what the store says of a symbol. Pure.

use std::sync::Arc;

use crate::checkpoint::{self, Checkpoint};
use crate::crossing::FoundEvent;
use crate::definition::DefinitionEdit;
use crate::indicator::{Indicator, Row, SavedAnchor};
use crate::market::{Candle, Minute, Source, Span, Symbol};
use crate::series::Origin;
use crate::vwap::Session;

/// A final, valid 1-minute bar.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredBar {
    pub symbol: Symbol,
    pub candle: Candle,
    pub source: Source,
}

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

/// A rare change to what is stored of one symbol.
#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// The venue has withdrawn these bars.
    DeleteBars(Span),
    /// The session has no value of this indicator any more.
    DeleteRow(Arc<Indicator>, Session),
    /// Deletes all of our rows that are stamped in the span.
    DeleteRows(Span),
    /// Sets `complete` to false in our rows that are stamped in the span: those of this type, or all.
    MarkIncomplete(Span, Option<String>),
    /// Raises the symbol's revision, and asks the daemon that runs it to calculate again from this minute's session.
    RequestRebuild(Minute),
    /// Raises the symbol's revision, and tells its daemon that bars or quiet minutes in the span have changed.
    NoteChange(Span),
    /// A daemon has taken in this revision. That ends the request and the note, unless a later revision has come.
    Rebuilt(i64),
    /// Asks for the sessions from this minute on to be calculated under their own definitions.
    RequestReplay(Minute),
    /// The request with this number has been carried out.
    Replayed(i64),
    /// Replaces the symbol's origin, and clears its progress and its definitions.
    Reset(Option<Origin>),
    /// Saves the anchor of this name, or with `None` removes it. The database then requests a
    /// rebuild, and deletes the anchor's row of a daemon's newest session.
    SetAnchor(String, Option<Minute>),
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

/// What is stored of a symbol beside its bars and rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    pub origin: Option<Origin>,
    /// Rises whenever something other than the daemon's stream changes bars, or an anchor changes.
    pub revision: i64,
    /// As last written in [`Batch::resume`].
    pub resume_from: Option<Minute>,
    /// The sessions that end at or before this minute have been compared with the venue.
    pub audited_until: Option<Minute>,
    /// The oldest minute of the open [`Edit::RequestRebuild`]s.
    pub rebuild_from: Option<Minute>,
    /// By name.
    pub anchors: Vec<SavedAnchor>,
    /// The saved anchors last changed in the session of this minute.
    pub anchored_at: Option<Minute>,
    /// All of the open [`Edit::NoteChange`]s lie in this span.
    pub changed: Option<Span>,
}

impl Progress {
    /// Whether a value that was calculated from these minutes at an earlier revision may be wrong now.
    pub fn may_have_changed(&self, span: Span) -> bool {
        self.rebuild_from.is_some() || self.changed.is_none_or(|changed| changed.overlaps(span))
    }
}

/// Runs of minutes without a bar, by index of symbol.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MarkedMinutes {
    pub quiet: Vec<(usize, Span)>,
    pub traded: Vec<(usize, Span)>,
}
