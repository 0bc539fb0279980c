//! Defines the events that a stream connection reports to the engine.

use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};

/// An event on one stream connection. Symbols are in the venue's spelling.
#[derive(Clone, Debug, PartialEq)]
pub enum StreamEvent {
    /// A frame carried this timestamp of the venue.
    Clock(Time),
    /// The venue has confirmed the subscription to a symbol, or with `None` to every symbol.
    Subscribed(Option<Symbol>),
    /// The subscription to the symbol has ended.
    Unsubscribed(Symbol),
    /// A bar has arrived. A provisional bar is probably final, but REST has to confirm it.
    Bar { symbol: Symbol, candle: Candle, is_provisional: bool },
    /// The final bar of this minute was closed by the passing of time, and not by the venue. It
    /// counts as final, and REST checks it later.
    Unchecked(Symbol, Minute),
    /// The stream has shown that the symbol had no trades in these minutes, which may lie before
    /// the subscription.
    Silent(Symbol, Span),
    /// The stream may have lost or misreported data for these minutes, so REST must confirm them.
    Doubt(Symbol, Span),
    /// Trades were seen in this minute, which may still be open. The minute stays missing until it
    /// has a final bar.
    Traded(Symbol, Minute),
    /// The connection has delivered everything that it has for the minutes before this minute.
    Settled(Minute),
    /// A frame could not be decoded, so a bar of any symbol on the connection may have been lost.
    Garbage,
    /// The connection has ended, and with it all of its subscriptions.
    Closed,
}
