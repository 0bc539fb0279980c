//! Minutes to ask REST for, and what came of asking.

use crate::market::{Candle, Minute, MinuteSet, Span, Symbol, Time};

#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    /// In the venue's spelling.
    pub symbol: Symbol,
    pub span: Span,
    /// Trusted bars next to the span, against which a short reply is checked for anomalies.
    pub context: Vec<Candle>,
    /// An empty reply is more likely a fault than the truth, so it is retried.
    pub expects_bars: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    /// Final, valid and not anomalous, oldest first.
    pub bars: Vec<Candle>,
    /// The part of the gap that was final and within reach: a minute in it that is neither among
    /// the bars nor rejected was absent from the reply.
    pub answered: Span,
    /// Minutes whose bar was invalid or anomalous.
    pub rejected: MinuteSet,
    /// The venue's history starts here.
    pub reaches_back_to: Option<Minute>,
    /// The venue's clock when it replied.
    pub at: Time,
    /// How many replies in a row lacked the absent minutes.
    pub asks: u32,
}
