//! This file describes what a committed write has stored, and what it has left out.

use vwapd_core::indicator::Row;
use vwapd_core::market::{Symbol, Time};
use vwapd_core::series::Origin;
use vwapd_engine::crossing::FoundEvent;

/// The report of a write that has committed.
///
/// A row that was left out only because the stored row is newer appears in none of these lists.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WriteOutcome {
    /// One message for each *refused* entry. An entry is refused if it breaks a rule of the
    /// database, such as a constraint or a trigger, or if its symbol cannot be stored. The write
    /// leaves the entry out and commits the rest.
    pub refused: Vec<String>,
    /// The symbol of each refused row, with the database's reason.
    pub refused_rows: Vec<(Symbol, String)>,
    /// The *kept* rows: the rows of the batch that the write has stored.
    pub kept: Vec<Row>,
    /// The *foreign* symbols, each with the origin of its stored bars. A symbol is foreign if bars
    /// of the batch's origin may not join its stored bars. None of its entries is stored.
    pub foreign: Vec<(Symbol, Origin)>,
    /// The symbol of each *outdated* row or event, so a symbol may appear more than once. A
    /// complete row or an event is outdated if the symbol's revision has changed since it was
    /// calculated, and the change may affect the bars that it depends on. It is not stored.
    pub outdated: Vec<Symbol>,
    /// The events that have been added to a webhook's queue.
    pub queued: Vec<FoundEvent>,
    /// The events that the database refused to queue.
    pub unqueued: Vec<FoundEvent>,
    /// One message for each failure that a hook has tolerated, such as a refused write to its own
    /// table.
    pub warnings: Vec<String>,
    /// Whether some of the batch's bars or marks were kept behind an override, and not stored.
    pub has_met_override: bool,
    pub times: WriteTimes,
}

/// The time of each transaction of a write that had bars, with the lowest symbol among those bars.
/// The transactions of one write have separate ranges of symbols.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WriteTimes(pub(super) Vec<(Symbol, Time)>);

impl WriteTimes {
    /// Returns the `known_at` of the bars that the write has added for `symbol`.
    pub fn known_at(&self, symbol: &str) -> Option<Time> {
        let begun = self.0.iter().filter(|(lowest, _)| **lowest <= *symbol);
        begun.max_by_key(|(lowest, _)| lowest).map(|(_, time)| *time)
    }
}

impl WriteOutcome {
    /// Adds the outcome of another transaction or write.
    pub fn append(&mut self, other: Self) {
        self.refused.extend(other.refused);
        self.refused_rows.extend(other.refused_rows);
        self.kept.extend(other.kept);
        self.foreign.extend(other.foreign);
        self.outdated.extend(other.outdated);
        self.queued.extend(other.queued);
        self.unqueued.extend(other.unqueued);
        self.warnings.extend(other.warnings);
        self.has_met_override |= other.has_met_override;
        self.times.0.extend(other.times.0);
    }
}
