use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{Limit, with_idle_minutes};

const BARS_KEPT: i64 = 5000;

pub struct Hyperliquid(Limit);

impl Hyperliquid {
    pub fn new() -> Self {
        Self(Limit::new(1200, 60))
    }

    /// For a run that passes days in moments.
    pub fn unlimited() -> Self {
        Self(Limit::new(u32::MAX, 60))
    }

    pub fn rate_limited() -> HttpReply {
        HttpReply::new(429, "null").with_header("retry-after", 1)
    }
}

fn item(coin: &str, bar: &Candle) -> Value {
    let [o, h, l, c, v] =
        [bar.open, bar.high, bar.low, bar.close, bar.volume].map(|n| n.to_string());
    let start = bar.time.millis();
    let trades = if bar.volume > 0.0 { 6 } else { 0 };
    json!({"t": start, "T": start + 59_999, "s": coin, "i": "1m", "o": o, "c": c, "h": h, "l": l, "v": v, "n": trades})
}

/// Every bar that the range touches, the open one too. What is older than the newest 5,000 is left out.
fn snapshot(range: &Value, view: &View) -> Option<Vec<Value>> {
    let coin = range["coin"]
        .as_str()
        .filter(|coin| view.market.lists(coin) && range["interval"] == "1m")?;
    let minute = |name: &str| range[name].as_i64().map(Time::from_millis).map(Minute::containing);
    let present = Minute::containing(view.now);
    let asked = Span::new(minute("startTime")?, minute("endTime")? + 1);
    let span = asked.intersect(Span::new(present + 1 - BARS_KEPT, present + 1));
    Some(with_idle_minutes(view, coin, span).iter().map(|bar| item(coin, bar)).collect())
}

fn meta(view: &View) -> Value {
    let listing = |coin: &str| json!({"name": coin, "szDecimals": 2, "maxLeverage": 10});
    let gone = json!({"name": "GONE", "szDecimals": 0, "maxLeverage": 3, "isDelisted": true});
    json!({"universe": Value::from_iter(view.market.symbols().map(|coin| listing(coin)).chain([gone]))})
}

impl MockProtocol for Hyperliquid {
    fn connect(&self, request: &HttpRequest, _: &View) -> Result<Box<dyn Peer>, HttpReply> {
        if request.path() == "/ws" { Ok(Box::new(Stream)) } else { Err(HttpReply::not_found()) }
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let Some(body) = request.body.as_ref().filter(|_| request.path() == "/info") else {
            return HttpReply::new(405, "");
        };
        if !request.header("content-type").is_some_and(|kind| kind.starts_with("application/json"))
        {
            return HttpReply::new(415, "");
        }
        let body: Value = serde_json::from_str(body).unwrap_or_default();
        let (reply, bars) = match body["type"].as_str() {
            Some("meta") => (HttpReply::ok(meta(view)), 0),
            Some("metaAndAssetCtxs") => (HttpReply::ok(json!([meta(view), []])), 0),
            Some("candleSnapshot") => match snapshot(&body["req"], view) {
                Some(bars) => (HttpReply::ok(json!(bars)), bars.len() as u32),
                None => (HttpReply::new(500, "null"), 0),
            },
            _ => (HttpReply::new(422, "not a known request"), 0),
        };
        if self.0.is_broken_by(20 + bars.div_ceil(60)) { Self::rate_limited() } else { reply }
    }
}

struct Stream;

impl Peer for Stream {
    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        if request["method"] == "ping" {
            return client.send(r#"{"channel":"pong"}"#);
        }
        let topic = &request["subscription"];
        let coin = topic["coin"].as_str().unwrap_or_default();
        if !view.market.lists(coin) || topic["type"] != "candle" || topic["interval"] != "1m" {
            return client.close();
        }
        let reply = if request["method"] == "unsubscribe" {
            client.subscriptions.remove(coin);
            json!({"channel": "subscriptionResponse", "data": request})
        } else if client.subscriptions.insert(coin.into()) {
            json!({"channel": "subscriptionResponse", "data": request})
        } else {
            json!({"channel": "error", "data": format!("Already subscribed: {topic}")})
        };
        client.send(reply.to_string());
    }

    /// An update like any other.
    fn final_bar(&mut self, coin: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        self.open_bar(coin, bar, view, client);
    }

    fn open_bar(&mut self, coin: &str, bar: &Candle, _: &View, client: &mut Subscriber) {
        if bar.volume > 0.0 {
            client.send(json!({"channel": "candle", "data": item(coin, bar)}).to_string());
        }
    }
}
