//! What the stream tells the engine.

use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};

/// One thing that happened on a connection.
#[derive(Clone, Debug, PartialEq)]
pub enum StreamEvent {
    Clock(Time),
    /// With `None`, to every symbol.
    Subscribed(Option<Symbol>),
    Unsubscribed(Symbol),
    Bar {
        symbol: Symbol,
        candle: Candle,
        is_provisional: bool,
    },
    /// The stream cannot vouch for these minutes, so REST must.
    Doubt(Symbol, Span),
    /// Trades were seen in this minute, which may still be open. It stays missing until it has a final bar.
    Traded(Symbol, Minute),
    /// Everything for minutes before this one has been sent.
    Settled(Minute),
    /// A frame could not be read, so any symbol's bar may have been lost.
    Garbage,
    Closed,
}
