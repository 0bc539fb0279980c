//! The contract between a venue and the shared drivers.

use std::time::Duration;

use crate::market::{Candle, Minute, Span, Symbol, Time};

/// An exchange's protocol. It opens no socket and reads no clock.
pub trait Venue: Send + Sync {
    fn spec(&self) -> &VenueSpec;

    /// The venue's own spelling of a symbol from config, or why it cannot be read.
    fn spell(&self, symbol: &str) -> Result<String, String> {
        Ok(symbol.to_uppercase())
    }

    /// The state of one new connection.
    fn conversation(&self) -> Box<dyn Conversation>;

    /// The request for a page of `query`: the first, or the one after a page that gave `cursor`.
    fn candles_request(&self, query: &CandleQuery, cursor: Option<&str>) -> Request;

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
    fn instruments_request(&self, cursor: Option<&str>) -> Option<Request>;

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError>;
}

/// Bars of several symbols in one request, for the same minutes.
pub trait MultiSymbol: Send + Sync {
    fn request(&self, symbols: &[Symbol], span: Span, cursor: Option<&str>) -> Request;

    /// Each item is a symbol with its bars on this page.
    fn decode(&self, reply: &Reply) -> Result<Page<(String, Vec<Candle>)>, RestError>;
}

/// The usual [`VenueSpec::search_minutes`]. Binance's futures take ranges of up to 200 days.
pub const HALF_A_YEAR: i64 = 180 * 1440;

/// A venue's addresses, limits and habits.
#[derive(Clone, Debug, Default)]
pub struct VenueSpec {
    pub name: &'static str,
    /// Scheme, host and port, which a feed may replace.
    pub ws_url: &'static str,
    pub ws_path: String,
    pub rest_url: &'static str,

    pub symbols_per_connection: usize,
    /// An account may have one connection. A second is refused, or ends the first.
    pub has_one_connection: bool,
    /// The venue subscribes to everything with the symbol `*`, and has no instrument list.
    pub has_wildcard: bool,
    /// The least time between two connection attempts.
    pub connect_interval: Duration,
    /// The least time between two messages that we send.
    pub send_interval: Duration,
    /// The application's ping. Without one, protocol pings are sent.
    pub ping: Option<&'static str>,
    /// A connection is renewed at this age, ahead of the venue's own cut.
    pub lifetime: Option<Duration>,

    /// The request weight that may be spent in each period.
    pub rate_limit: (u32, Duration),
    /// The most symbols in one request of [`Venue::multi_symbol`], and otherwise 0.
    pub symbols_per_request: usize,
    /// The most minutes in one [`CandleQuery`].
    pub query_minutes: i64,
    /// The most minutes in a query that only looks for any bar, or 0 if the venue refuses ranges
    /// beyond `query_minutes`. Its reply holds one page from either end of the range.
    pub search_minutes: i64,
    /// A reply says whether more of the range follows, so one that is cut short does not pass for whole.
    pub marks_last_page: bool,
    /// How far back REST reaches, if not to the listing.
    pub history: Option<Duration>,
    /// A range that lies partly outside the account's plan is cut short without a word.
    /// Only one that lies wholly outside gets [`RestError::OutsidePlan`].
    pub cuts_replies_to_plan: bool,

    /// A minute without trades has no bar, so silence on a live subscription means no trades.
    pub is_sparse: bool,
    /// How long after its end a bar is on REST, and has been sent on the stream.
    pub settles_after: Duration,
    /// How long after its end a bar on REST may still change.
    pub provisional_for: Duration,
    /// How long after its end a bar may still be missing from REST.
    pub absent_after: Duration,
    /// How long after its end a bar may be corrected on the stream.
    pub revises_for: Duration,
    /// How far stream and REST lag behind the market.
    pub delay: Duration,
    /// Quote volume comes from a VWAP that is cut to the tick, except in bars built from trades.
    pub rounds_vwap: bool,
}

impl VenueSpec {
    /// How many of the newest bars on REST may still change.
    pub const fn provisional_minutes(&self) -> i64 {
        self.provisional_for.as_secs().div_ceil(60) as i64
    }

    /// Whether a query of this span only looks for any bar.
    pub fn is_search(&self, span: Span) -> bool {
        self.search_minutes > 0 && span.len() > self.query_minutes
    }

    /// How many symbols' history to work on at once: enough to share requests, where the venue can.
    pub fn symbols_at_once(&self, least: usize) -> usize {
        least.max(self.symbols_per_request / 8)
    }

    /// Whether two bars differ only in what depends on the way by which they came.
    pub fn is_same_bar(&self, one: &Candle, other: &Candle) -> bool {
        if (one.time, one.prices(), one.volume) != (other.time, other.prices(), other.volume) {
            return false;
        }
        one.quote_volume.zip(other.quote_volume).is_none_or(|(a, b)| {
            a == b || self.rounds_vwap && (a - b).abs() < price_step(one) * one.volume
        })
    }
}

/// The last decimal place that the bar's prices use. A tick is no larger.
fn price_step(bar: &Candle) -> f64 {
    let decimals = |price: f64| price.to_string().split_once('.').map_or(0, |(_, rest)| rest.len());
    0.1_f64.powi(bar.prices().map(decimals).into_iter().max().unwrap_or(0) as i32)
}

/// One websocket connection's protocol state.
///
/// The driver calls `open`, then `decode` for each frame, and after [`Event::Ready`] it calls `subscribe`.
pub trait Conversation: Send {
    /// Starts any handshake.
    fn open(&mut self, events: &mut dyn Events) {
        events.emit(Event::Ready);
    }

    /// The messages that subscribe to these symbols. Each is confirmed by `Subscribed` or `Refused`.
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String>;

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String>;

    /// An error means that the frame, or a part of it, could not be read. Events already emitted stand.
    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame>;

    /// All frames sent before `now`, by the venue's clock, have been decoded. Called once a minute,
    /// just before silence is taken to mean no trades: the moment to close bars that nothing has followed.
    fn settle(&mut self, _now: Time, _events: &mut dyn Events) {}
}

/// Where a conversation reports, without allocating.
pub trait Events {
    fn emit(&mut self, event: Event<'_>);
}

impl<F: FnMut(Event<'_>)> Events for F {
    fn emit(&mut self, event: Event<'_>) {
        self(event);
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Event<'a> {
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
    /// The stream may have missed part of these minutes, so they must come from REST.
    Doubt(&'a str, Span),
    /// This minute has had a trade, so it must get a bar.
    Traded(&'a str, Minute),
    /// Worth a warning in the log; the connection carries on.
    Notice(&'a str),
    /// The connection is of no more use.
    Close(Closing, &'a str),
}

/// How soon to connect again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closing {
    /// The venue announced a shutdown: at once.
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
pub struct Request {
    /// Path and query, starting with `/` and already percent-encoded.
    pub path: String,
    pub headers: Vec<(&'static str, crate::secret::Secret)>,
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
}

impl<T> Page<T> {
    pub const fn new(items: Vec<T>, next: Option<String>) -> Self {
        Self { items, next, is_delayed: false }
    }

    pub const fn last(items: Vec<T>) -> Self {
        Self::new(items, None)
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
