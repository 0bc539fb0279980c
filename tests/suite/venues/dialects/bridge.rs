use serde_json::{Value, json};
use vwapd::Candle;
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd_core::market::{Minute, Span};

use super::{parse_stamp, texts};

/// A user's bridge. `Bridge::default()` has every optional part of the protocol.
#[derive(Clone)]
pub struct Bridge {
    pub sends_through: bool,
    pub has_history: bool,
    pub has_list: bool,
    /// The most bars in one reply.
    pub page_size: usize,
    /// The minutes by which `/bars` is behind the stream.
    pub lag: i64,
    pub key: Option<&'static str>,
    /// A frame that the bridge sends after each answer to `subscribe`.
    pub after_answer: Option<String>,
}

impl Default for Bridge {
    fn default() -> Self {
        Self {
            sends_through: true,
            has_history: true,
            has_list: true,
            page_size: 500,
            lag: 0,
            key: None,
            after_answer: None,
        }
    }
}

/// Has its time in a zone other than UTC, and its volume in a string.
fn item(bar: &Candle) -> Value {
    let stamp = jiff::Timestamp::from_millisecond(bar.time.millis()).unwrap();
    json!({
        "time": stamp.display_with_offset(jiff::tz::offset(-5)).to_string(),
        "open": bar.open, "high": bar.high, "low": bar.low, "close": bar.close,
        "volume": bar.volume.to_string(), "quote_volume": bar.quote_volume, "trades": [6],
    })
}

impl Bridge {
    /// The refusal echoes the header, as careless servers do.
    fn refusal(&self, request: &HttpRequest) -> Option<HttpReply> {
        let given = request.header("authorization").unwrap_or_default();
        let is_wrong = self.key.is_some_and(|key| given != format!("Bearer {key}"));
        is_wrong.then(|| HttpReply::new(401, format!("{given} is not the key")))
    }

    fn bars(&self, request: &HttpRequest, view: &View) -> Option<Value> {
        let symbol = request.param("symbol").filter(|symbol| view.market.lists(symbol))?;
        let minute = |name| parse_stamp(&request.param(name)?).map(Minute::containing);
        let end = minute("to")?.min(Minute::containing(view.now) - self.lag);
        let mut bars = view.final_bars(&symbol, Span::new(minute("from")?, end));
        let page = Vec::from_iter(bars.by_ref().take(self.page_size).map(|bar| item(&bar)));
        let through = bars.next().map_or(end, |bar| bar.minute());
        Some(json!({"bars": page, "through": through.to_string()}))
    }
}

impl MockProtocol for Bridge {
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply> {
        if request.path() != "/stream" {
            return Err(HttpReply::not_found());
        }
        let through = Minute::containing(view.now);
        let after_answer = self.after_answer.clone();
        let stream = Stream { sends_through: self.sends_through, after_answer, through };
        self.refusal(request).map_or(Ok(Box::new(stream)), Err)
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let listing =
            |symbol: &str| json!({"symbol": symbol, "tick_size": view.market.tick_size(symbol)});
        let body = match request.path() {
            "/bars" if self.has_history => self.bars(request, view),
            "/symbols" if self.has_list => {
                let listings = view.market.symbols().map(|symbol| listing(symbol));
                Some(json!({"symbols": Value::from_iter(listings)}))
            }
            _ => None,
        };
        self.refusal(request).or(body.map(HttpReply::ok)).unwrap_or_else(HttpReply::not_found)
    }
}

struct Stream {
    sends_through: bool,
    after_answer: Option<String>,
    /// The minute before which every bar has been sent.
    through: Minute,
}

impl Peer for Stream {
    fn greet(&mut self, _: &View, client: &mut Subscriber) {
        client.send(r#"{"type":"hello","time":17,"symbols":"many"}"#);
    }

    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        let symbols = texts(&request["symbols"]);
        if request["type"] == "unsubscribe" {
            return client.subscriptions.retain(|symbol| !symbols.contains(&&**symbol));
        }
        let (known, unknown): (Vec<_>, Vec<_>) =
            symbols.into_iter().partition(|symbol| view.market.lists(symbol));
        client.subscriptions.extend(known.iter().map(|&symbol| symbol.into()));
        let refusal =
            |symbol| json!({"type": "refused", "symbol": symbol, "reason": "no contract"});
        let confirmation = json!({"type": "subscribed", "symbols": known});
        let answers = unknown.into_iter().map(refusal).chain([confirmation]);
        client.send(Value::from_iter(answers).to_string());
        if let Some(frame) = &self.after_answer {
            client.send(frame.clone());
        }
    }

    fn final_bar(&mut self, symbol: &str, bar: &Candle, _: &View, client: &mut Subscriber) {
        let mut message = item(bar);
        message["type"] = "bar".into();
        message["symbol"] = symbol.into();
        client.send(message.to_string());
    }

    /// If the clock has skipped minutes, their bars were not sent, so the bridge has lost its broker.
    fn tick(&mut self, view: &View, client: &mut Subscriber) {
        let now = Minute::containing(view.now);
        match now - std::mem::replace(&mut self.through, now) {
            2.. => client.close(),
            _ if self.sends_through => {
                client.send(json!({"type": "through", "time": now.to_string()}).to_string());
            }
            _ => {}
        }
    }
}
