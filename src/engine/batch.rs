//! What the engine wants stored.

use crate::indicator::Row;
use crate::market::{Candle, Minute, Source, Span, Symbol};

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
    pub rows: Vec<Row>,
    pub bars: Vec<StoredBar>,
    /// Minutes for which the venue has confirmed that there is no bar. A stored bar overrules this.
    pub quiet: Vec<(Symbol, Span)>,
    /// The start of each symbol's oldest unfinished session: where a restart resumes.
    pub resume: Vec<(Symbol, Minute)>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
            && self.bars.is_empty()
            && self.quiet.is_empty()
            && self.resume.is_empty()
    }
}
