//! Defines a bar in the form in which the store takes it, and the causes of a change to a bar.

use vwapd_core::market::{Candle, Source, Symbol};

/// A final, valid 1-minute bar, with its symbol's stored name.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredBar {
    pub symbol: Symbol,
    pub candle: Candle,
    pub source: Source,
}

/// The way by which a change to a stored bar arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Stream,
    /// A feed's own request, or a backfill.
    Rest,
    /// The audit, or `verify --repair`.
    Audit,
    Import,
}

impl Cause {
    /// Returns the name that the column `cause` of `vwapd_revisions` has.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Stream => "stream",
            Self::Rest => "rest",
            Self::Audit => "audit",
            Self::Import => "import",
        }
    }
}
