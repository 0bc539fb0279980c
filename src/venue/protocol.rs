//! The contract between a venue and the shared drivers.

use std::time::Duration;

use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};
use vwapd_engine::VenueSpec;

/// An exchange's protocol. It opens no socket and reads no clock.
pub trait Venue: Send + Sync {
    fn spec(&self) -> &VenueSpec;

    /// The venue's own spelling of a symbol from config, or why it cannot be read.
    fn spell(&self, symbol: &str) -> Result<String, String> {
        Ok(symbol.to_uppercase())
    }

    /// The headers for the websocket's handshake and for the request for the time.
    fn common_headers(&self) -> Vec<(&'static str, crate::net::Secret)> {
        vec![]
    }

    /// The state of one new connection.
    fn conversation(&self) -> Box<dyn Conversation>;

    /// The request for a page of `query`: the first, or the one after a page that gave `cursor`.
    fn candles_request(&self, query: &CandleQuery, cursor: Option<&str>) -> RestRequest;

    /// Decodes any reply, whatever its status. The driver sorts, validates and cuts to the span.
    fn decode_candles(&self, query: &CandleQuery, reply: &Reply)
    -> Result<Page<Candle>, RestError>;

    /// Joins the bars of all pages of one query, given in the order received.
    fn join_pages(&self, _query: &CandleQuery, bars: Vec<Candle>) -> Vec<Candle> {
        bars
    }

    /// The venue's request for several symbols at once, if it has one.
    fn multi_symbol(&self) -> Option<&dyn MultiSymbol> {
        None
    }

    /// False for a kind of symbol that the instrument list leaves out, and that is taken on trust.
    fn would_list(&self, _symbol: &str) -> bool {
        true
    }

    /// The request for a page of the instrument list, if the venue has one.
    fn instruments_request(&self, cursor: Option<&str>) -> Option<RestRequest>;

    /// Whether this reply to the request for the instrument list says that there is no list.
    fn has_no_list(&self, _reply: &Reply) -> bool {
        false
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError>;
}

/// Bars of several symbols in one request, for the same minutes.
pub trait MultiSymbol: Send + Sync {
    fn request(&self, symbols: &[Symbol], span: Span, cursor: Option<&str>) -> RestRequest;

    /// Each item is a symbol with its bars on this page.
    fn decode(&self, reply: &Reply) -> Result<Page<(String, Vec<Candle>)>, RestError>;
}

/// The usual [`VenueSpec::search_minutes`]. Binance's futures take ranges of up to 200 days.
pub const HALF_A_YEAR: i64 = 180 * 1440;

/// One websocket connection's protocol state.
///
/// The driver calls `open`, then `decode` for each frame, and after [`VenueEvent::Ready`] it calls `subscribe`.
pub trait Conversation: Send {
    /// Starts any handshake.
    fn open(&mut self, events: &mut dyn Events) {
        events.emit(VenueEvent::Ready);
    }

    /// The messages that subscribe to these symbols. Each is confirmed by `Subscribed` or `Refused`.
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String>;

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String>;

    /// Whether a symbol's bar counts as a `Subscribed` for it.
    fn bar_confirms_subscription(&self) -> bool {
        true
    }

    /// An error means that the frame, or a part of it, could not be read. Events already emitted stand.
    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame>;

    /// All frames sent before `now`, by the venue's clock, have been decoded. Called once a minute,
    /// just before silence is taken to mean no trades: the moment to close bars that nothing has followed.
    fn settle(&mut self, _now: Time, _events: &mut dyn Events) {}
}

/// Where a conversation reports, without allocating.
pub trait Events {
    fn emit(&mut self, event: VenueEvent<'_>);
}

impl<F: FnMut(VenueEvent<'_>)> Events for F {
    fn emit(&mut self, event: VenueEvent<'_>) {
        self(event);
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum VenueEvent<'a> {
    /// The handshake is done.
    Ready,
    /// A message to send, such as credentials. It is never logged.
    Send(String),
    Subscribed(&'a str),
    /// The venue will not stream this symbol; the others carry on.
    Refused {
        symbol: &'a str,
        reason: &'a str,
    },
    /// The venue's clock when it sent the frame. Emit it before the frame's bars.
    Clock(Time),
    /// A final bar, or a correction of one. The driver validates it.
    Bar(&'a str, Candle),
    /// A bar that is probably final. It counts, but rows stay incomplete until a `Bar` or REST confirms it.
    Provisional(&'a str, Candle),
    /// The `Bar` of this minute was closed by time alone. It counts as final, and REST checks it later.
    Unchecked(&'a str, Minute),
    /// The stream proves that these minutes had no trades, even if they precede the subscription.
    Silent(&'a str, Span),
    /// The stream may have missed part of these minutes, so they must come from REST.
    Doubt(&'a str, Span),
    /// This minute has had a trade, so it must get a bar.
    Traded(&'a str, Minute),
    /// Every bar before this minute has been sent; see [`VenueSpec::states_coverage`].
    Through(Minute),
    /// Worth a warning in the log; the connection carries on.
    Notice(&'a str),
    /// The connection is of no more use.
    Close(Closing, &'a str),
}

/// How soon to connect again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closing {
    /// The venue announced a shutdown: at once, and if possible before this connection is closed.
    Renew,
    /// With the usual back-off.
    Retry,
    /// Keys, plan, region or connection count are the cause: slowly.
    Denied,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct BadFrame(pub String);

impl From<serde_json::Error> for BadFrame {
    fn from(error: serde_json::Error) -> Self {
        Self(error.to_string())
    }
}

/// The bars wanted of one symbol.
#[derive(Clone, Debug)]
pub struct CandleQuery {
    /// In the venue's spelling.
    pub symbol: Symbol,
    pub span: Span,
    /// The venue's time when the query began.
    pub now: Time,
    /// Differs each time a query is repeated, for venues whose cache must be got round.
    pub attempt: u32,
}

/// Only a path is given, so credentials can reach no host but the configured one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RestRequest {
    /// Path and query, starting with `/` and already percent-encoded.
    pub path: String,
    pub headers: Vec<(&'static str, crate::net::Secret)>,
    /// With this JSON the request is a POST, and otherwise a GET.
    pub body: Option<String>,
    pub weight: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Reply<'a> {
    pub status: u16,
    pub body: &'a [u8],
}

#[derive(Clone, Debug, PartialEq)]
pub struct Page<T> {
    /// Bars that the venue flags as unfinished are left out; the driver drops unflagged ones by time.
    pub items: Vec<T>,
    /// The cursor of the next page.
    pub next: Option<String>,
    /// The venue says that the account's plan holds back the newest bars.
    pub is_delayed: bool,
    /// The minutes of the query for which the page holds every final bar, if the venue states them
    /// or has a row for each of them. A later page may count its predecessors' minutes too.
    pub covered: Option<Span>,
}

impl<T> Page<T> {
    pub const fn new(items: Vec<T>, next: Option<String>) -> Self {
        Self { items, next, is_delayed: false, covered: None }
    }

    pub const fn last(items: Vec<T>) -> Self {
        Self::new(items, None)
    }

    /// Adds the minutes that this page covers to `so_far`, which holds those of the pages before
    /// it. A page that adds nothing, or that would leave a hole, is the last page.
    pub fn extend_coverage(&mut self, so_far: &mut Option<Span>) {
        let Some(covered) = self.covered else { return };
        let adjoins = |earlier: Span| covered.start <= earlier.end && earlier.end < covered.end;
        match so_far {
            None if !covered.is_empty() => *so_far = Some(covered),
            Some(earlier) if adjoins(*earlier) => earlier.end = covered.end,
            _ => {
                so_far.get_or_insert(covered);
                self.next = None;
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Instrument {
    /// In the venue's spelling.
    pub symbol: String,
    /// Patterns select only instruments that are trading.
    pub is_trading: bool,
    pub tick_size: Option<f64>,
    /// In the base asset.
    pub lot_size: Option<f64>,
    /// Why vwapd cannot read this instrument, if it cannot.
    pub unsupported: Option<&'static str>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum RestError {
    /// Not retried.
    #[error("the venue does not know this symbol: {0}")]
    UnknownSymbol(String),
    /// Pauses all requests to the venue, for `wait` unless a `Retry-After` header says otherwise.
    #[error("the venue's rate limit was exceeded")]
    RateLimited { wait: Option<Duration> },
    /// Retried slowly.
    #[error("the venue does not serve this region: {0}")]
    RegionBlocked(String),
    /// Keys, plan or parameters are the cause. Retried slowly.
    #[error("the venue refused the request: {0}")]
    Refused(String),
    /// The account's plan has none of the minutes that were asked for.
    #[error("minutes are withheld: {0}")]
    OutsidePlan(String),
    /// Retried.
    #[error("{0}")]
    Unavailable(String),
    /// Retried.
    #[error("the reply cannot be read: {0}")]
    Malformed(String),
}

impl From<serde_json::Error> for RestError {
    fn from(error: serde_json::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}
