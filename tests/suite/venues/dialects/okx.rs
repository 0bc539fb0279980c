use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{Limit, quote_volume};

const CONTRACTS_PER_COIN: f64 = 100.0;

pub struct Okx {
    recent: Limit,
    history: Limit,
}

impl Okx {
    pub fn new() -> Self {
        Self { recent: Limit::new(40, 2), history: Limit::new(20, 2) }
    }

    pub fn rate_limited() -> HttpReply {
        failure("50011", "Too Many Requests")
    }
}

fn failure(code: &str, text: &str) -> HttpReply {
    HttpReply::ok(json!({"code": code, "msg": text, "data": []}))
}

fn success(data: Vec<Value>) -> HttpReply {
    HttpReply::ok(json!({"code": "0", "msg": "", "data": data}))
}

fn row(symbol: &str, bar: &Candle, is_final: bool) -> Value {
    let Candle { open, high, low, close, volume, .. } = *bar;
    let time = bar.time.millis() as f64;
    let quote = quote_volume(bar);
    let (first, second) = if symbol.ends_with("-SWAP") {
        (volume * CONTRACTS_PER_COIN, volume)
    } else {
        (volume, quote)
    };
    let numbers = [time, open, high, low, close, first, second, quote, u8::from(is_final).into()];
    json!(numbers.map(|number| number.to_string()))
}

/// The newest rows of `reach` that lie between the exclusive bounds.
fn candles(request: &HttpRequest, view: &View, reach: Span, most: i64) -> HttpReply {
    let Some(symbol) = request.param("instId").filter(|symbol| view.market.lists(symbol)) else {
        return failure("51001", "Instrument ID does not exist");
    };
    if request.param("bar").is_some_and(|bar| bar != "1m") {
        return HttpReply { status: 400, ..failure("51000", "Parameter bar error") };
    }
    let time = |name| request.number(name).map(Time::from_millis);
    let start = time("before").map_or(reach.start, |time| Minute::containing(time) + 1);
    let end = time("after").map_or(reach.end, Minute::at_or_after);
    let limit = request.number("limit").unwrap_or(100).min(most) as usize;
    let bars = view.bars(&symbol, Span::new(start, end).intersect(reach)).rev().take(limit);
    success(
        bars.map(|bar| row(&symbol, &bar, Minute::containing(bar.time).end() <= view.now))
            .collect(),
    )
}

fn listing(symbol: &str, view: &View) -> (&'static str, Value) {
    let parts: Vec<&str> = symbol.split('-').collect();
    let tick_size = view.market.tick_size(symbol).to_string();
    let (kind, mut listing) = match parts[..] {
        [base, quote] => (
            "SPOT",
            json!({"baseCcy": base, "quoteCcy": quote, "lotSz": "0.00001", "ctType": "", "ctVal": ""}),
        ),
        _ => (
            "SWAP",
            json!({
                "baseCcy": "", "quoteCcy": "", "lotSz": "0.01", "ctType": "linear", "ctVal": "0.01",
                "ctValCcy": parts[0], "settleCcy": parts[1], "uly": parts[..2].join("-"),
            }),
        ),
    };
    for (key, value) in
        [("instId", symbol), ("instType", kind), ("state", "live"), ("tickSz", &tick_size)]
    {
        listing[key] = json!(value);
    }
    (kind, listing)
}

impl MockProtocol for Okx {
    fn connect(&self, request: &HttpRequest, _: &View) -> Result<Box<dyn Peer>, HttpReply> {
        match request.path() {
            "/ws/v5/business" => Ok(Box::new(Stream { has_candles: true })),
            "/ws/v5/public" => Ok(Box::new(Stream { has_candles: false })),
            _ => Err(HttpReply::not_found()),
        }
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let present = Minute::containing(view.now);
        match request.path() {
            "/api/v5/market/candles" if self.recent.is_broken_by(1) => Self::rate_limited(),
            "/api/v5/market/candles" => {
                candles(request, view, Span::new(present - 1439, present + 1), 300)
            }
            "/api/v5/market/history-candles" if self.history.is_broken_by(1) => {
                Self::rate_limited()
            }
            // It lags, and has the smaller of the two page sizes that are reported.
            "/api/v5/market/history-candles" => {
                candles(request, view, Span::new(Minute(0), present - 10), 100)
            }
            "/api/v5/public/instruments" => {
                let wanted = request.param("instType").unwrap_or_default();
                let listings = view.market.symbols().map(|symbol| listing(symbol, view));
                success(
                    listings
                        .filter(|(kind, _)| *kind == wanted)
                        .map(|(_, listing)| listing)
                        .collect(),
                )
            }
            _ => HttpReply::not_found(),
        }
    }
}

struct Stream {
    has_candles: bool,
}

fn send(symbol: &str, rows: Vec<Value>, client: &mut Subscriber) {
    client
        .send(json!({"arg": {"channel": "candle1m", "instId": symbol}, "data": rows}).to_string());
}

impl Peer for Stream {
    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        if text == "ping" {
            return client.send("pong");
        }
        let error =
            |code, text: &str| json!({"event": "error", "code": code, "msg": text}).to_string();
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        let Some(args) = request["args"].as_array() else {
            return client.send(error("60012", "Illegal request"));
        };
        // The arguments after a bad one are lost.
        for arg in args {
            let symbol = arg["instId"].as_str().unwrap_or_default();
            if !(self.has_candles && arg["channel"] == "candle1m" && view.market.lists(symbol)) {
                let text = format!("Wrong URL or channel:candle1m,instId:{symbol} doesn't exist.");
                return client.send(error("60018", &text));
            }
            client.send(json!({"event": request["op"], "arg": arg, "connId": "c1"}).to_string());
            if request["op"] == "unsubscribe" {
                client.subscriptions.remove(symbol);
                continue;
            }
            client.subscriptions.insert(symbol.into());
            let present = Minute::containing(view.now);
            let replay = view.bars(symbol, Span::new(present - 2, present + 1));
            send(
                symbol,
                replay.map(|bar| row(symbol, &bar, bar.time < present.start())).collect(),
                client,
            );
        }
    }

    fn final_bar(&mut self, symbol: &str, bar: &Candle, _: &View, client: &mut Subscriber) {
        send(symbol, vec![row(symbol, bar, true)], client);
    }

    fn open_bar(&mut self, symbol: &str, bar: &Candle, _: &View, client: &mut Subscriber) {
        send(symbol, vec![row(symbol, bar, false)], client);
    }

    fn announce_shutdown(&mut self, _: &View, client: &mut Subscriber) {
        client.send(
            json!({"event": "notice", "code": "64008", "msg": "Please reconnect."}).to_string(),
        );
    }
}
