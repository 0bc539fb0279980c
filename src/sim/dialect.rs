//! The contract between the exchange and one venue's protocol. A dialect opens no socket.

use std::collections::BTreeSet;

use hyper::HeaderMap;
use tokio_tungstenite::tungstenite::Message;

use super::{Market, RestFault};
use crate::market::{Candle, Minute, Span, Symbol, Time};

pub trait Dialect: Send + Sync + 'static {
    /// Accepts a websocket handshake, or refuses it with a reply.
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply>;

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply;
}

/// The venue's side of one websocket connection. Protocol pings are answered for it.
pub trait Peer: Send {
    /// The connection has opened.
    fn greet(&mut self, _view: &View, _link: &mut Link) {}

    /// A text message from the client.
    fn receive(&mut self, text: &str, view: &View, link: &mut Link);

    /// A subscribed symbol's final bar: once when its minute ends, and again if a test pushes it.
    fn final_bar(&mut self, symbol: &str, candle: &Candle, view: &View, link: &mut Link);

    /// A subscribed symbol's bar so far.
    fn open_bar(&mut self, _symbol: &str, _candle: &Candle, _view: &View, _link: &mut Link) {}

    /// The clock has moved and any bars have been given: the moment for heartbeats and batches.
    fn tick(&mut self, _view: &View, _link: &mut Link) {}

    /// The venue is about to go down.
    fn announce_shutdown(&mut self, _view: &View, link: &mut Link) {
        link.close();
    }
}

/// What a peer can do to its connection.
#[derive(Default)]
pub struct Link {
    /// The symbols whose bars the peer is given, as the market spells them. `*` stands for all.
    pub subscriptions: BTreeSet<Symbol>,
    pub(super) outbox: Vec<Message>,
}

impl Link {
    pub fn send(&mut self, text: impl Into<String>) {
        self.outbox.push(Message::text(text.into()));
    }

    pub fn ping(&mut self) {
        self.outbox.push(Message::Ping(Vec::new().into()));
    }

    /// Closes in good order, after what has been sent so far.
    pub fn close(&mut self) {
        self.outbox.push(Message::Close(None));
    }

    pub(super) fn follows(&self, symbol: &str) -> bool {
        self.subscriptions.contains(symbol) || self.subscriptions.contains("*")
    }
}

/// The market as far as it has happened.
pub struct View<'a> {
    pub now: Time,
    pub market: &'a Market,
    pub(super) fault: Option<&'a RestFault>,
}

impl View<'_> {
    /// The final bars in `span`, oldest first. They are made as they are taken, so take no more than needed.
    pub fn final_bars(&self, symbol: &str, span: Span) -> impl DoubleEndedIterator<Item = Candle> {
        let past = Span::new(span.start, span.end.min(Minute::containing(self.now)));
        self.market.candles(symbol, past).filter_map(|candle| self.distort(candle))
    }

    /// The current minute's bar so far. Its volume is always short of the final one's.
    pub fn open_bar(&self, symbol: &str) -> Option<Candle> {
        let whole = self.market.candle(symbol, Minute::containing(self.now))?;
        let share = self.now.since(whole.time).as_secs_f64() / 60.0;
        let (open, close) = (whole.open, if share < 0.5 { whole.open } else { whole.close });
        let volume = whole.volume * share;
        let bar = Candle::new(whole.time, open, open.max(close), open.min(close), close, volume);
        self.distort(bar.with_quote_volume(volume * open))
    }

    /// The final bars in `span`, and then the open one if it lies there too.
    pub fn bars(&self, symbol: &str, span: Span) -> impl DoubleEndedIterator<Item = Candle> {
        let open = self.open_bar(symbol).filter(|bar| span.contains(bar.minute()));
        self.final_bars(symbol, span).chain(open)
    }

    fn distort(&self, candle: Candle) -> Option<Candle> {
        match self.fault {
            Some(RestFault::NoBars) => None,
            Some(RestFault::HalfBuilt(minute)) if *minute == candle.minute() => {
                let mut half_built = candle;
                half_built.open = candle.open / 420_000.0;
                half_built.volume = candle.volume / 2.0;
                Some(half_built)
            }
            _ => Some(candle),
        }
    }
}

#[derive(Clone, Debug)]
pub struct HttpRequest {
    /// Path and query, as sent.
    pub target: String,
    pub headers: HeaderMap,
}

impl HttpRequest {
    /// Still percent-encoded.
    pub fn path(&self) -> &str {
        self.target.split_once('?').map_or(&self.target, |(path, _)| path)
    }

    /// A query parameter, decoded.
    pub fn param(&self, name: &str) -> Option<String> {
        let (_, query) = self.target.split_once('?')?;
        let mut pairs = url::form_urlencoded::parse(query.as_bytes());
        pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    /// A query parameter that is a whole number.
    pub fn number(&self, name: &str) -> Option<i64> {
        self.param(name)?.parse().ok()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

/// The exchange adds `Date`, by its own clock.
#[derive(Clone, Debug, PartialEq)]
pub struct HttpReply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

impl HttpReply {
    pub fn new(status: u16, body: impl ToString) -> Self {
        Self { status, headers: Vec::new(), body: body.to_string() }
    }

    pub fn ok(body: impl ToString) -> Self {
        Self::new(200, body)
    }

    pub fn not_found() -> Self {
        Self::new(404, "")
    }

    #[must_use]
    pub fn with_header(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }
}
