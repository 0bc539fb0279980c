//! What a committed write has stored, and what it has left out.

use vwapd_core::indicator::Row;
use vwapd_core::market::Symbol;
use vwapd_core::series::Origin;
use vwapd_engine::crossing::FoundEvent;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct WriteOutcome {
    /// A line on each entry that the database refused.
    pub refused: Vec<String>,
    /// The rows that the database now holds.
    pub kept: Vec<Row>,
    /// Symbols of which nothing was stored, each with the origin of its stored bars.
    pub foreign: Vec<(Symbol, Origin)>,
    /// Symbols whose complete rows or events were left out, because their bars have a newer revision.
    pub outdated: Vec<Symbol>,
    /// The events that have joined a queue.
    pub queued: Vec<FoundEvent>,
    /// The events that the database refused to queue.
    pub unqueued: Vec<FoundEvent>,
    /// A line on each table beside the rows and bars that could not be written.
    pub warnings: Vec<String>,
}

impl WriteOutcome {
    pub fn append(&mut self, other: Self) {
        self.refused.extend(other.refused);
        self.kept.extend(other.kept);
        self.foreign.extend(other.foreign);
        self.outdated.extend(other.outdated);
        self.queued.extend(other.queued);
        self.unqueued.extend(other.unqueued);
        self.warnings.extend(other.warnings);
    }
}
