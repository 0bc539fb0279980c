use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use super::{Backlog, DELAY, KEY, Limit, bar_vwap, repriced};

/// Pages are shorter than was asked for.
const BARS_PER_PAGE: usize = 400;

#[derive(Default)]
pub struct Massive {
    is_delayed: bool,
    lacks_today: bool,
    free_limit: Option<Limit>,
    /// The plan has nothing older.
    oldest: Minute,
    /// The scheme and host of `next_url`, where it is not the one that was asked.
    next_origin: Option<String>,
    /// How often the account has logged in. Only the newest connection stays.
    logins: Arc<AtomicU32>,
}

impl Massive {
    pub fn delayed() -> Self {
        Self { is_delayed: true, ..Self::default() }
    }

    pub fn without_today() -> Self {
        Self { lacks_today: true, ..Self::default() }
    }

    pub fn free() -> Self {
        Self { free_limit: Some(Limit::new(5, 60)), ..Self::without_today() }
    }

    pub fn reaching_back_to(oldest: Minute) -> Self {
        Self { oldest, ..Self::default() }
    }

    /// A range that lies partly outside is cut without a word.
    fn plan(&self, now: Time) -> Span {
        let end = if self.lacks_today {
            let today = now.to_jiff().in_tz("America/New_York").unwrap().start_of_day().unwrap();
            Minute::containing(Time::from_jiff(today.timestamp()))
        } else if self.is_delayed {
            Minute::containing(now - DELAY)
        } else {
            Minute::containing(now) + 1
        };
        Span::new(self.oldest, end)
    }

    pub fn paging_to(origin: String) -> Self {
        Self { next_origin: Some(origin), ..Self::default() }
    }

    pub fn rate_limited() -> HttpReply {
        failure(429, "too many requests per minute")
    }

    fn aggregates(&self, request: &HttpRequest, view: &View) -> Option<HttpReply> {
        let route: Vec<&str> =
            request.path().strip_prefix("/v2/aggs/ticker/")?.split('/').collect();
        let [symbol, "range", "1", "minute", from, to] = route[..] else { return None };
        // The end is exclusive.
        let minute =
            |millis: &str| millis.parse().ok().map(Time::from_millis).map(Minute::at_or_after);
        let span = Span::new(minute(from)?, minute(to)?).intersect(self.plan(view.now));
        if span.is_empty() {
            let refusal = json!({"status": "NOT_AUTHORIZED", "message": "not in your plan"});
            return Some(HttpReply::new(403, refusal));
        }
        // A cursor carries the first request's parameters.
        let adjusted =
            request.param("cursor").or(request.param("adjusted")).unwrap_or("true".into());
        let result = |bar: Candle| {
            let bar = if adjusted == "false" { bar } else { repriced(bar, 0.5) };
            json!({
                "t": bar.time.millis(), "o": bar.open, "h": bar.high, "l": bar.low, "c": bar.close,
                "v": bar.volume, "vw": bar_vwap(&bar), "n": 6,
            })
        };
        let mut bars = view.bars(symbol, span);
        let results: Vec<Value> = bars.by_ref().take(BARS_PER_PAGE).map(result).collect();
        let status = if self.is_delayed { "DELAYED" } else { "OK" };
        let mut page = json!({"ticker": symbol, "status": status, "resultsCount": results.len()});
        if !results.is_empty() {
            page["results"] = results.into();
        }
        if let Some(from) = bars.next().map(|bar| bar.time.millis()) {
            let origin =
                self.next_origin.clone().unwrap_or(format!("http://{}", request.header("host")?));
            page["next_url"] = json!(format!(
                "{origin}/v2/aggs/ticker/{symbol}/range/1/minute/{from}/{to}?cursor={adjusted}"
            ));
        }
        Some(HttpReply::ok(page))
    }
}

fn failure(status: u16, error: &str) -> HttpReply {
    HttpReply::new(status, json!({"status": "ERROR", "error": error}))
}

impl MockProtocol for Massive {
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply> {
        if request.path() != "/stocks" {
            return Err(HttpReply::not_found());
        }
        let backlog = self.is_delayed.then(|| Backlog::new(view.now));
        Ok(Box::new(Stream {
            backlog,
            logins: self.logins.clone(),
            login: None,
            batch: Vec::new(),
        }))
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let authorization = request.header("authorization").unwrap_or_default();
        if authorization != format!("Bearer {KEY}") {
            return failure(401, &format!("Unknown API Key in {authorization}"));
        }
        if self.free_limit.as_ref().is_some_and(|limit| limit.is_broken_by(1)) {
            return Self::rate_limited();
        }
        self.aggregates(request, view).unwrap_or_else(HttpReply::not_found)
    }
}

struct Stream {
    backlog: Option<Backlog>,
    logins: Arc<AtomicU32>,
    login: Option<u32>,
    batch: Vec<Value>,
}

fn status(status: &str, message: &str) -> Value {
    json!({"ev": "status", "status": status, "message": message})
}

/// Only `dv` has the fractions of shares that REST counts.
fn aggregate(symbol: &str, bar: &Candle) -> Value {
    json!({
        "ev": "AM", "sym": symbol, "s": bar.time.millis(), "e": bar.time.millis() + 60_000,
        "o": bar.open, "h": bar.high, "l": bar.low, "c": bar.close, "vw": bar_vwap(bar),
        "v": bar.volume.floor(), "dv": bar.volume.to_string(), "a": bar.open, "av": 1e9, "z": 2.5e6,
    })
}

impl Peer for Stream {
    fn greet(&mut self, _: &View, client: &mut Subscriber) {
        client.send(json!([status("connected", "Connected Successfully")]).to_string());
    }

    fn receive(&mut self, text: &str, _: &View, client: &mut Subscriber) {
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        let params = request["params"].as_str().unwrap_or_default();
        if request["action"] == "auth" {
            self.login = (params == KEY).then(|| self.logins.fetch_add(1, Ordering::SeqCst) + 1);
            let reply = match self.login {
                Some(_) => status("auth_success", "authenticated"),
                None => status("auth_failed", &format!("authentication failed for {params}")),
            };
            client.send(json!([reply]).to_string());
            if self.login.is_none() {
                client.close();
            }
            return;
        }
        let reply = |topic: &str| match topic.strip_prefix("AM.").filter(|_| self.login.is_some()) {
            Some(symbol) if request["action"] == "subscribe" => {
                client.subscriptions.insert(symbol.into());
                status("success", &format!("subscribed to: {topic}"))
            }
            Some(symbol) => {
                client.subscriptions.remove(symbol);
                status("success", &format!("unsubscribed to: {topic}"))
            }
            None => status("error", "not authorized"),
        };
        let replies = Value::from_iter(params.split(',').map(reply));
        client.send(replies.to_string());
    }

    fn final_bar(&mut self, symbol: &str, bar: &Candle, _: &View, _: &mut Subscriber) {
        if self.backlog.is_none() {
            self.batch.push(aggregate(symbol, bar));
        }
    }

    fn tick(&mut self, view: &View, client: &mut Subscriber) {
        if self.login.is_some_and(|login| login != self.logins.load(Ordering::SeqCst)) {
            client.send(json!([status("max_connections", "too many connections")]).to_string());
            return client.close();
        }
        if let Some(due) = self.backlog.as_mut().map(|backlog| backlog.due(view.now)) {
            for symbol in &client.subscriptions {
                self.batch.extend(view.final_bars(symbol, due).map(|bar| aggregate(symbol, &bar)));
            }
        }
        if !self.batch.is_empty() {
            client.send(Value::from(std::mem::take(&mut self.batch)).to_string());
        }
    }
}
