use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{Limit, flat, quote_volume, repriced, texts};

/// Far below the real page, so that every linear list needs its cursor.
const LISTINGS_PER_PAGE: usize = 2;

pub struct Bybit {
    category: &'static str,
    limit: Limit,
}

impl Bybit {
    pub fn new(category: &'static str) -> Self {
        Self { category, limit: Limit::new(600, 5) }
    }

    pub fn rate_limited() -> HttpReply {
        HttpReply::ok(json!({"retCode": 10006, "retMsg": "Too many visits!", "result": {}}))
    }

    fn klines(&self, request: &HttpRequest, view: &View) -> Option<Value> {
        let symbol = request.param("symbol").filter(|symbol| view.market.lists(symbol))?;
        request.param("interval").filter(|interval| interval == "1")?;
        let category = request.param("category").unwrap_or("linear".into());
        let limit = request.number("limit").unwrap_or(200).min(1000);
        let minute =
            |name| request.number(name).map(|at| Minute::containing(Time::from_millis(at)));
        let start = minute("start");
        let present = Minute::containing(view.now);
        let last = minute("end").or(start.map(|start| start + (limit - 1))).unwrap_or(present);
        let row = |bar: Candle| {
            let bar = if category == self.category { bar } else { repriced(bar, 1.01) };
            let Candle { open, high, low, close, volume, .. } = bar;
            [bar.time.millis() as f64, open, high, low, close, volume, quote_volume(&bar)]
                .map(|number| number.to_string())
        };
        let bars = view.bars(&symbol, Span::new(start.unwrap_or_default(), last + 1));
        let list: Vec<_> = bars.rev().take(limit as usize).map(row).collect();
        Some(json!({"category": category, "symbol": symbol, "list": list}))
    }

    fn instruments(&self, request: &HttpRequest, view: &View) -> Option<Value> {
        let category = request.param("category")?;
        let is_spot = category == "spot";
        let skip = match request.param("cursor") {
            Some(cursor) => cursor.strip_prefix("first=")?.parse().ok()?,
            None => 0,
        };
        let listing = |symbol: &str| {
            let mut listing = json!({
                "symbol": symbol, "status": "Trading", "quoteCoin": "USDT",
                "baseCoin": symbol.trim_end_matches("USDT"),
                "priceFilter": {"tickSize": view.market.tick_size(symbol).to_string()},
                "lotSizeFilter": {(if is_spot { "basePrecision" } else { "qtyStep" }): "0.00001"},
            });
            if !is_spot {
                listing["contractType"] = json!("LinearPerpetual");
                listing["settleCoin"] = json!("USDT");
            }
            listing
        };
        let page = if is_spot { usize::MAX } else { LISTINGS_PER_PAGE };
        let mut symbols = view.market.symbols().filter(|_| category == self.category).skip(skip);
        let list: Vec<_> = symbols.by_ref().take(page).map(|symbol| listing(symbol)).collect();
        let cursor = symbols.next().map(|_| format!("first%3D{}", skip + page));
        Some(
            json!({"category": category, "list": list, "nextPageCursor": cursor.unwrap_or_default()}),
        )
    }
}

impl MockProtocol for Bybit {
    fn connect(&self, request: &HttpRequest, _: &View) -> Result<Box<dyn Peer>, HttpReply> {
        if request.path() != format!("/v5/public/{}", self.category) {
            return Err(HttpReply::not_found());
        }
        Ok(Box::new(Stream { is_spot: self.category == "spot" }))
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        if self.limit.is_broken_by(1) {
            return HttpReply::new(403, "<html>access too frequent</html>");
        }
        let result = match request.path() {
            "/v5/market/kline" => self.klines(request, view),
            "/v5/market/instruments-info" => self.instruments(request, view),
            _ => return HttpReply::not_found(),
        };
        let (code, text) =
            if result.is_some() { (0, "OK") } else { (10001, "Not supported symbols") };
        let result = result.unwrap_or(json!({}));
        HttpReply::ok(
            json!({"retCode": code, "retMsg": text, "result": result, "time": view.now.millis()}),
        )
    }
}

struct Stream {
    is_spot: bool,
}

impl Stream {
    /// One bad topic fails the whole request.
    fn subscribe(
        &self,
        topics: &[&str],
        view: &View,
        client: &mut Subscriber,
    ) -> Result<(), String> {
        if self.is_spot && topics.len() > 10 {
            return Err("args size >10".into());
        }
        let mut symbols = Vec::new();
        for topic in topics {
            match topic.strip_prefix("kline.1.").filter(|symbol| view.market.lists(symbol)) {
                Some(symbol) if client.subscriptions.contains(symbol) => {
                    return Err(format!("error:already subscribed,topic:{topic}"));
                }
                Some(symbol) => symbols.push(symbol.into()),
                None if self.is_spot => return Err(format!("Invalid symbol :[{topic}]")),
                None => return Err(format!("error:handler not found,topic:{topic}")),
            }
        }
        client.subscriptions.extend(symbols);
        Ok(())
    }
}

fn send(symbol: &str, bars: &[(Candle, bool)], view: &View, client: &mut Subscriber) {
    let now = view.now.millis();
    let kline = |(bar, confirm): &(Candle, bool)| {
        json!({
            "start": bar.time.millis(), "end": bar.time.millis() + 59_999, "interval": "1",
            "open": bar.open.to_string(), "close": bar.close.to_string(),
            "high": bar.high.to_string(), "low": bar.low.to_string(),
            "volume": bar.volume.to_string(), "turnover": quote_volume(bar).to_string(),
            "confirm": confirm, "timestamp": now,
        })
    };
    let topic = format!("kline.1.{symbol}");
    let data = Vec::from_iter(bars.iter().map(kline));
    client.send(json!({"topic": topic, "type": "snapshot", "ts": now, "data": data}).to_string());
}

impl Peer for Stream {
    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        let topics = texts(&request["args"]);
        let outcome = match request["op"].as_str() {
            Some("ping") => Ok("pong"),
            Some("subscribe") => self
                .subscribe(&topics, view, client)
                .map(|()| if self.is_spot { "subscribe" } else { "" }),
            Some("unsubscribe") => {
                client
                    .subscriptions
                    .retain(|symbol| !topics.contains(&&*format!("kline.1.{symbol}")));
                Ok("")
            }
            _ => Err("error:invalid op".into()),
        };
        let reply = json!({
            "success": outcome.is_ok(), "ret_msg": outcome.clone().map_or_else(|text| text, String::from),
            "conn_id": "c1", "req_id": request["req_id"].as_str().unwrap_or_default(), "op": request["op"],
        });
        client.send(reply.to_string());
        if outcome.is_ok() && request["op"] == "subscribe" {
            for symbol in topics.iter().filter_map(|topic| topic.strip_prefix("kline.1.")) {
                view.open_bar(symbol).inspect(|bar| self.open_bar(symbol, bar, view, client));
            }
        }
    }

    fn final_bar(&mut self, symbol: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        let bars = [(*bar, true), (flat(Minute::containing(bar.time) + 1, bar.close), false)];
        bars.chunks(if self.is_spot { 1 } else { 2 })
            .for_each(|bars| send(symbol, bars, view, client));
    }

    fn open_bar(&mut self, symbol: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        send(symbol, &[(*bar, false)], view, client);
    }
}
