use serde_json::{Map, Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{Limit, stamp, texts, trades, trades_of, with_idle_minutes};

pub struct Kraken(Limit);

impl Kraken {
    /// One call a second, with a short burst.
    pub fn new() -> Self {
        Self(Limit::new(5, 4))
    }

    pub fn rate_limited() -> HttpReply {
        HttpReply::ok(json!({"error": ["EGeneral:Too many requests"]}))
    }
}

fn old_name(symbol: &str) -> String {
    symbol.replace("BTC", "XBT").replace("DOGE", "XDG")
}

/// A tokenized stock, which REST knows only under its own asset class.
fn is_token(symbol: &str) -> bool {
    symbol.contains("x/")
}

/// Cut to the tick.
fn cut_vwap(symbol: &str, bar: &Candle, view: &View) -> f64 {
    let ticks_in_one = view.market.tick_size(symbol).recip().round();
    let trades = trades_of(*bar);
    let value: f64 =
        trades.iter().map(|trade| trade.price * trade.size.parse::<f64>().unwrap()).sum();
    if trades.is_empty() {
        0.0
    } else {
        (value / bar.volume * ticks_in_one + 1e-6).floor() / ticks_in_one
    }
}

fn pair_key(symbol: &str) -> String {
    old_name(symbol).replace('/', "")
}

/// The newest 720 closed minutes whatever `since` says, with the empty ones, and then the open one.
fn ohlc(symbol: &str, since: i64, view: &View) -> Value {
    let present = Minute::containing(view.now);
    let start = (Minute::containing(Time::from_seconds(since)) + 1).clamp(present - 720, present);
    let row = |bar: Candle| {
        let [open, high, low, close, vwap, volume] =
            [bar.open, bar.high, bar.low, bar.close, cut_vwap(symbol, &bar, view), bar.volume]
                .map(|number| number.to_string());
        let count = if bar.volume > 0.0 { 6 } else { 0 };
        json!([bar.time.seconds(), open, high, low, close, vwap, volume, count])
    };
    let bars = with_idle_minutes(view, symbol, Span::new(start, present + 1));
    let rows = Value::from_iter(bars.into_iter().map(row));
    json!({pair_key(symbol): rows, "last": (present - 1).start().seconds()})
}

/// `since` is exclusive, so following `last` loses a trade that shares its instant.
fn recent_trades(symbol: &str, since: i64, view: &View) -> Value {
    let is_nanoseconds = since > 10_i64.pow(12);
    let mut last = Time::from_millis(if is_nanoseconds { since / 1_000_000 } else { since * 1000 });
    let mut rows = Vec::new();
    for trade in trades(view, symbol, last).take(1000) {
        last = trade.time;
        let seconds = last.millis() as f64 / 1000.0;
        rows.push(json!([
            trade.price.to_string(),
            trade.size,
            seconds,
            "b",
            "m",
            "",
            last.millis()
        ]));
    }
    json!({pair_key(symbol): rows, "last": format!("{}000000", last.millis())})
}

fn asset_pairs(view: &View) -> Value {
    let listing = |symbol: &str| {
        let name = old_name(symbol);
        let (base, quote) = name.split_once('/').unwrap();
        json!({
            "altname": pair_key(symbol), "wsname": name, "base": base, "quote": quote, "status": "online",
            "pair_decimals": 8, "lot_decimals": 8, "tick_size": view.market.tick_size(symbol).to_string(),
        })
    };
    let pairs = view.market.symbols().filter(|symbol| !is_token(symbol));
    Map::from_iter(pairs.map(|symbol| (pair_key(symbol), listing(symbol)))).into()
}

impl MockProtocol for Kraken {
    fn connect(&self, request: &HttpRequest, _: &View) -> Result<Box<dyn Peer>, HttpReply> {
        if request.path() == "/v2" { Ok(Box::new(Stream)) } else { Err(HttpReply::not_found()) }
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        if self.0.is_broken_by(1) {
            return Self::rate_limited();
        }
        let pair = request.param("pair").unwrap_or_default();
        let symbol =
            view.market.symbols().find(|symbol| ***symbol == pair || pair_key(symbol) == pair);
        let is_asked_as_token = request.param("asset_class").as_deref() == Some("tokenized_asset");
        let symbol = symbol.filter(|symbol| is_token(symbol) == is_asked_as_token);
        let since = request.number("since").unwrap_or(0);
        let result = match (request.path(), symbol) {
            ("/0/public/AssetPairs", _) => asset_pairs(view),
            ("/0/public/OHLC", Some(symbol)) => ohlc(symbol, since, view),
            ("/0/public/Trades", Some(symbol)) => recent_trades(symbol, since, view),
            ("/0/public/OHLC" | "/0/public/Trades", None) => {
                return HttpReply::ok(json!({"error": ["EQuery:Unknown asset pair"]}));
            }
            _ => return HttpReply::not_found(),
        };
        HttpReply::ok(json!({"error": [], "result": result}))
    }
}

struct Stream;

fn send(
    kind: &str,
    symbol: &str,
    bars: impl IntoIterator<Item = Candle>,
    view: &View,
    client: &mut Subscriber,
) {
    let item = |bar: Candle| {
        json!({
            "symbol": symbol, "open": bar.open, "high": bar.high, "low": bar.low, "close": bar.close,
            "trades": 6, "volume": bar.volume, "vwap": cut_vwap(symbol, &bar, view), "interval": 1,
            "interval_begin": stamp(bar.time, 9), "timestamp": stamp(Minute::containing(bar.time).end(), 6),
        })
    };
    let data: Vec<Value> = bars.into_iter().filter(|bar| bar.volume > 0.0).map(item).collect();
    if !data.is_empty() {
        let sent = stamp(view.now, 9);
        client.send(
            json!({"channel": "ohlc", "type": kind, "timestamp": sent, "data": data}).to_string(),
        );
    }
}

impl Peer for Stream {
    fn greet(&mut self, _: &View, client: &mut Subscriber) {
        let status = json!({"system": "online", "api_version": "v2", "connection_id": u64::MAX});
        client.send(json!({"channel": "status", "type": "update", "data": [status]}).to_string());
    }

    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        let method = &request["method"];
        let params = &request["params"];
        let reply = |mut reply: Value| {
            reply["time_in"] = json!(stamp(view.now, 6));
            reply["time_out"] = json!(stamp(view.now, 6));
            reply.to_string()
        };
        if method == "ping" {
            return client.send(reply(json!({"method": "pong"})));
        }
        for symbol in texts(&params["symbol"]) {
            if !view.market.lists(symbol) || params["channel"] != "ohlc" || params["interval"] != 1
            {
                let error = format!("Currency pair not supported {symbol}");
                client.send(reply(
                    json!({"method": method, "success": false, "error": error, "symbol": symbol}),
                ));
                continue;
            }
            let result = json!({"channel": "ohlc", "interval": 1, "symbol": symbol, "warnings": ["deprecated"]});
            client.send(reply(json!({"method": method, "success": true, "result": result})));
            if method == "unsubscribe" {
                client.subscriptions.remove(symbol);
            } else if client.subscriptions.insert(symbol.into()) && params["snapshot"] != false {
                let present = Minute::containing(view.now);
                send(
                    "snapshot",
                    symbol,
                    view.bars(symbol, Span::new(present - 9, present + 1)),
                    view,
                    client,
                );
            }
        }
    }

    /// An update like any other.
    fn final_bar(&mut self, symbol: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        send("update", symbol, [*bar], view, client);
    }

    fn open_bar(&mut self, symbol: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        send("update", symbol, [*bar], view, client);
    }

    fn tick(&mut self, _: &View, client: &mut Subscriber) {
        client.send(r#"{"channel":"heartbeat"}"#);
    }
}
