use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;
use std::time::Duration;

use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{Limit, Trade, parse_stamp, stamp, texts, trades};

const CACHE_LIFE: Duration = Duration::from_secs(300);
const LAG: Duration = Duration::from_millis(500);

pub struct Coinbase {
    limit: Limit,
    cache: Mutex<HashMap<String, (Time, HttpReply)>>,
}

impl Coinbase {
    pub fn new() -> Self {
        Self { limit: Limit::new(15, 1), cache: Mutex::default() }
    }

    pub fn rate_limited() -> HttpReply {
        failure(429, "Public rate limit exceeded")
    }
}

fn failure(status: u16, message: &str) -> HttpReply {
    HttpReply::new(status, json!({"message": message}))
}

fn candles(symbol: &str, request: &HttpRequest, view: &View) -> HttpReply {
    if !view.market.lists(symbol) {
        return failure(404, "NotFound");
    }
    let time = |name| {
        request.number(name).map(Time::from_seconds).or_else(|| parse_stamp(&request.param(name)?))
    };
    let (start, end) =
        time("start").zip(time("end")).unwrap_or((view.now - 60 * CACHE_LIFE, view.now));
    if request.number("granularity") != Some(60) || end.seconds() - start.seconds() > 300 * 60 {
        return failure(400, "granularity too small for the requested time range");
    }
    let bars =
        view.bars(symbol, Span::new(Minute::at_or_after(start), Minute::containing(end) + 1));
    let row = |bar: Candle| {
        json!([bar.time.seconds(), bar.low, bar.high, bar.open, bar.close, bar.volume])
    };
    HttpReply::ok(Value::from_iter(bars.rev().filter(|bar| bar.volume > 0.0).map(row)))
}

fn product(symbol: &str, view: &View) -> Value {
    let (base, quote) = symbol.split_once('-').unwrap();
    json!({
        "id": symbol, "base_currency": base, "quote_currency": quote, "status": "online",
        "quote_increment": view.market.tick_size(symbol).to_string(), "base_increment": "0.00000001",
    })
}

impl MockProtocol for Coinbase {
    fn connect(&self, _: &HttpRequest, _: &View) -> Result<Box<dyn Peer>, HttpReply> {
        Ok(Box::<Stream>::default())
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        if request.header("user-agent").is_none() {
            return failure(400, "User-Agent header is required.");
        }
        if self.limit.is_broken_by(1) {
            return Self::rate_limited();
        }
        match request.path().split('/').collect::<Vec<_>>()[..] {
            ["", "products"] => HttpReply::ok(Value::from_iter(
                view.market.symbols().map(|symbol| product(symbol, view)),
            )),
            ["", "products", symbol, "candles"] => {
                let mut cache = self.cache.lock().unwrap();
                cache.retain(|_, (made, _)| view.now < *made + CACHE_LIFE);
                let entry = cache.entry(request.target.clone());
                entry.or_insert_with(|| (view.now, candles(symbol, request, view))).1.clone()
            }
            _ => HttpReply::not_found(),
        }
    }
}

#[derive(Default)]
struct Stream {
    /// Each product's last trade id, and the time up to which its trades have been numbered.
    tapes: BTreeMap<String, (u64, Time)>,
    has_heartbeat: bool,
}

fn match_frame(kind: &str, symbol: &str, id: u64, trade: &Trade) -> String {
    let frame = json!({
        "type": kind, "trade_id": id, "product_id": symbol, "price": trade.price.to_string(),
        "size": trade.size, "side": "sell", "sequence": id * 17, "time": stamp(trade.time, 6),
    });
    frame.to_string()
}

impl Stream {
    fn heartbeat(&self, symbol: &str, view: &View) -> String {
        let id = self.tapes[symbol].0;
        let time = stamp(view.now, 6);
        json!({"type": "heartbeat", "product_id": symbol, "last_trade_id": id, "time": time})
            .to_string()
    }

    /// Numbers the new trades, and returns their frames. Every fourth is sent twice.
    fn new_matches(&mut self, symbol: &str, view: &View) -> Vec<String> {
        let Some((id, until)) = self.tapes.get_mut(symbol) else { return Vec::new() };
        let frames = |trade| {
            *id += 1;
            vec![match_frame("match", symbol, *id, &trade); if *id % 4 == 0 { 2 } else { 1 }]
        };
        // A minute is closed just after its end, and the next one's first trade can wait.
        let start = Minute::containing(view.now).start();
        let cut = if view.now < start + LAG { start - Duration::from_millis(1) } else { view.now };
        let after = std::mem::replace(until, cut.max(*until));
        trades(view, symbol, after).take_while(|trade| trade.time <= cut).flat_map(frames).collect()
    }
}

impl Peer for Stream {
    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        let symbols = texts(&request["product_ids"]);
        if let Some(unknown) = symbols.iter().find(|symbol| !view.market.lists(symbol)) {
            let reason = format!("{unknown} is not a valid product");
            return client.send(
                json!({"type": "error", "message": "Failed to subscribe", "reason": reason})
                    .to_string(),
            );
        }
        self.has_heartbeat |= texts(&request["channels"]).contains(&"heartbeat");
        for symbol in symbols {
            if request["type"] == "unsubscribe" {
                client.subscriptions.remove(symbol);
                self.tapes.remove(symbol);
            } else if client.subscriptions.insert(symbol.into()) {
                self.tapes.insert(symbol.into(), (1000, view.now));
                // The replay comes ahead of the confirmation.
                if let Some(last) =
                    trades(view, symbol, view.now - Duration::from_secs(86_400)).next_back()
                {
                    client.send(match_frame("last_match", symbol, 1000, &last));
                }
            }
        }
        let channel = json!({"name": "matches", "product_ids": Vec::from_iter(self.tapes.keys())});
        client.send(json!({"type": "subscriptions", "channels": [channel]}).to_string());
    }

    fn final_bar(&mut self, symbol: &str, _: &Candle, view: &View, client: &mut Subscriber) {
        let frames = self.new_matches(symbol, view);
        if self.has_heartbeat && !frames.is_empty() {
            // It overtakes the trades that it counts.
            client.send(self.heartbeat(symbol, view));
        }
        frames.into_iter().for_each(|frame| client.send(frame));
    }

    fn open_bar(&mut self, symbol: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        self.final_bar(symbol, bar, view, client);
    }

    /// The trades of a silenced product are lost, which its heartbeat reveals.
    fn tick(&mut self, view: &View, client: &mut Subscriber) {
        for symbol in client.subscriptions.clone() {
            self.new_matches(&symbol, view);
            if self.has_heartbeat {
                client.send(self.heartbeat(&symbol, view));
            }
        }
    }
}
