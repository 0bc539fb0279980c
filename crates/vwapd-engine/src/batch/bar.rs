//! Defines a bar in the form in which the store takes it, an override, and the causes of a change to a bar.

use vwapd_core::market::{Candle, Minute, Source, Symbol};

/// A final, valid 1-minute bar, with its symbol's stored name.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredBar {
    pub symbol: Symbol,
    pub candle: Candle,
    pub source: Source,
}

/// An *override*: an operator's replacement for one minute of a symbol. It counts in place of
/// whatever the venue or a file has for that minute, until the operator removes it.
#[derive(Clone, Debug, PartialEq)]
pub struct Override {
    pub minute: Minute,
    /// The bar that counts, or `None` if the minute is *dropped*, which makes it quiet.
    pub bar: Option<Candle>,
    pub reason: String,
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
    /// An override that was added, changed or removed.
    Override,
}

impl Cause {
    /// Returns the name that the column `cause` of `vwapd_revisions` has.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Stream => "stream",
            Self::Rest => "rest",
            Self::Audit => "audit",
            Self::Import => "import",
            Self::Override => "override",
        }
    }
}
