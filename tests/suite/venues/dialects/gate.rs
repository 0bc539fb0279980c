use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::internal::net::host_time;
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{Limit, quote_volume, texts};

const CHANNEL: &str = "spot.candlesticks";

pub struct Gate(Limit);

impl Gate {
    pub fn new() -> Self {
        Self(Limit::new(200, 10))
    }

    pub fn rate_limited() -> HttpReply {
        failure(429, "TOO_MANY_REQUESTS", "slow down").with_header("retry-after", 1)
    }
}

fn failure(status: u16, label: &str, message: &str) -> HttpReply {
    HttpReply::new(status, json!({"label": label, "message": message}))
}

fn candlesticks(request: &HttpRequest, view: &View) -> HttpReply {
    let pair = request.param("currency_pair").unwrap_or_default();
    if !view.market.lists(&pair) {
        return failure(400, "INVALID_CURRENCY_PAIR", &format!("no pair {pair}"));
    }
    let refuse = |message| failure(400, "INVALID_PARAM_VALUE", message);
    let minute = |name| request.number(name).map(Time::from_seconds).map(Minute::containing);
    let (Some(from), Some(to), None) = (minute("from"), minute("to"), request.param("limit"))
    else {
        return refuse("give from and to, without limit");
    };
    let present = Minute::containing(view.now);
    if request.param("interval").as_deref() != Some("1m") || to - from >= 1000 {
        return refuse("the range is too broad");
    } else if present - from >= 10_000 {
        return refuse("the range is too long ago");
    }
    let row = |bar: Candle| {
        let time = bar.time.seconds() as f64;
        let quote = quote_volume(&bar);
        let numbers = [time, quote, bar.close, bar.high, bar.low, bar.open, bar.volume];
        let is_closed = (bar.minute() < present).to_string();
        Value::from_iter(numbers.iter().map(f64::to_string).chain([is_closed]))
    };
    HttpReply::ok(Value::from_iter(view.bars(&pair, Span::new(from, to + 1)).map(row)))
}

fn listing(pair: &str, view: &View) -> Value {
    let (base, quote) = pair.split_once('_').unwrap();
    let precision = -view.market.tick_size(pair).log10().round() as i32;
    json!({
        "id": pair, "base": base, "quote": quote, "fee": "0.2", "trade_status": "tradable",
        "precision": precision, "amount_precision": 6,
    })
}

impl MockProtocol for Gate {
    fn connect(&self, request: &HttpRequest, _: &View) -> Result<Box<dyn Peer>, HttpReply> {
        if request.path() == "/ws/v4/" { Ok(Box::new(Stream)) } else { Err(HttpReply::not_found()) }
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        match request.path() {
            _ if self.0.is_broken_by(1) => Self::rate_limited(),
            "/api/v4/spot/candlesticks" => candlesticks(request, view),
            "/api/v4/spot/currency_pairs" => HttpReply::ok(Value::from_iter(
                view.market.symbols().map(|pair| listing(pair, view)),
            )),
            "/api/v4/margin/currency_pairs" => HttpReply::ok("[]"),
            _ => HttpReply::not_found(),
        }
    }
}

struct Stream;

fn send(mut frame: Value, view: &View, client: &mut Subscriber) {
    frame["time"] = json!(view.now.seconds());
    frame["time_ms"] = json!(view.now.millis());
    client.send(frame.to_string());
}

fn update(pair: &str, bar: &Candle, is_final: bool) -> Value {
    let [o, h, l, c, a, v] =
        [bar.open, bar.high, bar.low, bar.close, bar.volume, quote_volume(bar)]
            .map(|n| n.to_string());
    let result = json!({
        "t": bar.time.seconds().to_string(), "n": format!("1m_{pair}"),
        "o": o, "h": h, "l": l, "c": c, "a": a, "v": v, "w": is_final,
    });
    json!({"channel": CHANNEL, "event": "update", "result": result})
}

impl Peer for Stream {
    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        let mut request: Value = serde_json::from_str(text).unwrap_or_default();
        if request["channel"] == "spot.ping" {
            return send(
                json!({"channel": "spot.pong", "event": "", "result": null}),
                view,
                client,
            );
        }
        // Other clients than vwapd go by the host's clock.
        let sent = request["time"].as_i64().unwrap_or(0);
        let is_timely =
            [view.now, host_time()].iter().any(|now| now.seconds().abs_diff(sent) <= 60);
        let error = match texts(&request["payload"])[..] {
            _ if !is_timely => Some("the request has expired".to_owned()),
            ["1m", pair] if request["channel"] == CHANNEL && view.market.lists(pair) => {
                if request["event"] == "subscribe" {
                    client.subscriptions.insert(pair.into());
                } else {
                    client.subscriptions.remove(pair);
                }
                None
            }
            [_, pair] => Some(format!("unknown currency pair: {pair}")),
            _ => Some("the payload is wrong".to_owned()),
        };
        request["result"] = json!({"status": if error.is_some() { "fail" } else { "success" }});
        if let Some(message) = error {
            request["error"] = json!({"code": 2, "message": message});
        }
        send(request, view, client);
    }

    fn final_bar(&mut self, pair: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        send(update(pair, bar, true), view, client);
    }

    fn open_bar(&mut self, pair: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        send(update(pair, bar, false), view, client);
    }

    fn announce_shutdown(&mut self, view: &View, client: &mut Subscriber) {
        let result = json!({"type": "upgrade", "msg": "Please reconnect."});
        send(json!({"channel": "spot.system", "event": "update", "result": result}), view, client);
    }
}
