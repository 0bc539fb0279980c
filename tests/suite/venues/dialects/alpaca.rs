use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span, Symbol};

use super::{
    Account, Backlog, DELAY, KEY, Limit, SECRET, Seat, bar_vwap, parse_stamp, repriced, texts,
};

/// An account that may stream one feed, which the market's bars are those of.
pub struct Alpaca {
    feed: &'static str,
    most_symbols: usize,
    /// By default, pages are shorter than was asked for.
    bars_per_page: usize,
    account: Account,
    limit: Limit,
}

impl Alpaca {
    pub fn new(feed: &'static str) -> Self {
        Self {
            feed,
            most_symbols: usize::MAX,
            bars_per_page: 400,
            account: Account::default(),
            limit: Limit::new(200, 60),
        }
    }

    pub fn with_most_symbols(self, most_symbols: usize) -> Self {
        Self { most_symbols, ..self }
    }

    pub fn with_full_pages(self) -> Self {
        Self { bars_per_page: 10_000, ..self }
    }

    pub fn rate_limited() -> HttpReply {
        failure(429, "too many requests.")
    }

    fn bars(&self, request: &HttpRequest, view: &View) -> Option<HttpReply> {
        let symbols = request.param("symbols")?;
        let symbols = BTreeSet::from_iter(symbols.split(','));
        if let Some(bad) = symbols.iter().find(|symbol| symbol.starts_with(char::is_numeric)) {
            return Some(failure(400, &format!("invalid symbol: {bad}")));
        }
        let feed = request.param("feed").unwrap_or("sip".into());
        let time = |name| parse_stamp(&request.param(name)?);
        let start = time("start")?;
        let end = time("end")?;
        (request.param("timeframe")? == "1Min" && feed != "delayed_sip").then_some(())?;
        if feed == "sip" && self.feed != "sip" && end > view.now - DELAY {
            return Some(failure(403, "subscription does not permit querying recent SIP data"));
        }
        let span = Span::new(Minute::at_or_after(start), Minute::containing(end) + 1);
        let token = request.param("page_token").unwrap_or("+0==".into());
        let (next_symbol, next_minute) = token.strip_suffix("==")?.split_once('+')?;
        let next_minute = Minute(next_minute.parse().ok()?);
        let is_raw = request.param("adjustment").is_none_or(|adjustment| adjustment == "raw");
        let item = |mut bar: Candle| {
            bar.volume *= if self.feed.ends_with(&feed) { 1.0 } else { 30.0 };
            format!("{{{}}}", fields(&if is_raw { bar } else { repriced(bar, 0.5) }))
        };
        // By symbol and then by time, and the limit counts them all together.
        let mut all = symbols.range(next_symbol..).flat_map(|&symbol| {
            let start = if symbol == next_symbol { next_minute } else { span.start };
            view.bars(symbol, Span::new(start, span.end)).map(move |bar| (symbol, bar))
        });
        let limit = self.bars_per_page.min(request.number("limit").unwrap_or(1000) as usize);
        let mut bars: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for (symbol, bar) in all.by_ref().take(limit) {
            bars.entry(symbol).or_default().push(item(bar));
        }
        let token = all.next().map(|(symbol, bar)| format!("{symbol}+{}==", bar.minute().0));
        let lists = Vec::from_iter(
            bars.iter().map(|(symbol, bars)| format!("{}:[{}]", json!(symbol), bars.join(","))),
        );
        Some(HttpReply::ok(format!(
            r#"{{"bars":{{{}}},"next_page_token":{}}}"#,
            lists.join(","),
            json!(token)
        )))
    }
}

fn failure(status: u16, message: &str) -> HttpReply {
    HttpReply::new(status, json!({"message": message}))
}

/// As text, since a whole market's bars are slow to build as values.
fn fields(bar: &Candle) -> String {
    let Candle { time, open, high, low, close, volume, .. } = bar;
    let vwap = bar_vwap(bar);
    format!(
        r#""t":"{time}","o":{open},"h":{high},"l":{low},"c":{close},"v":{volume},"n":6,"vw":{vwap}"#
    )
}

impl MockProtocol for Alpaca {
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply> {
        let feed = request.path().strip_prefix("/v2/").ok_or_else(HttpReply::not_found)?;
        Ok(Box::new(Stream {
            is_entitled: feed == self.feed,
            backlog: (feed == "delayed_sip").then(|| Backlog::new(view.now)),
            most_symbols: self.most_symbols,
            account: self.account.clone(),
            seat: None,
            updated: BTreeSet::new(),
            newest: HashMap::new(),
            batch: Vec::new(),
        }))
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let keys = ["apca-api-key-id", "apca-api-secret-key"]
            .map(|name| request.header(name).unwrap_or_default());
        if keys != [KEY, SECRET] {
            failure(403, &format!("forbidden: {keys:?}"))
        } else if self.limit.is_broken_by(1) {
            Self::rate_limited()
        } else if request.path() == "/v2/stocks/bars" {
            self.bars(request, view).unwrap_or_else(|| failure(400, "invalid parameter"))
        } else {
            HttpReply::not_found()
        }
    }
}

struct Stream {
    is_entitled: bool,
    backlog: Option<Backlog>,
    most_symbols: usize,
    account: Account,
    seat: Option<Seat>,
    /// The subscribers of `updatedBars`.
    updated: BTreeSet<Symbol>,
    newest: HashMap<String, Time>,
    batch: Vec<String>,
}

impl Stream {
    fn authenticate(&mut self, request: &Value) -> Result<Value, (u32, String)> {
        if request["key"] != KEY || request["secret"] != SECRET {
            return Err((402, format!("auth failed for {request}")));
        }
        if !self.is_entitled {
            return Err((409, "insufficient subscription".into()));
        }
        self.seat = Some(self.account.take().ok_or((406, "connection limit exceeded".into()))?);
        Ok(json!({"T": "success", "msg": "authenticated"}))
    }

    fn change(&mut self, request: &Value, client: &mut Subscriber) -> Result<Value, (u32, String)> {
        let changed = |present: &BTreeSet<Symbol>, channel: &str| {
            let named: BTreeSet<Symbol> =
                texts(&request[channel]).into_iter().map(Symbol::from).collect();
            if request["action"] == "subscribe" { present | &named } else { present - &named }
        };
        let bars = changed(&client.subscriptions, "bars");
        if bars.len() > self.most_symbols {
            return Err((405, "symbol limit exceeded".into()));
        }
        client.subscriptions = bars;
        self.updated = changed(&self.updated, "updatedBars");
        let names =
            |symbols: &BTreeSet<Symbol>| Value::from_iter(symbols.iter().map(|symbol| &**symbol));
        Ok(
            json!({"T": "subscription", "bars": names(&client.subscriptions), "updatedBars": names(&self.updated)}),
        )
    }

    fn queue(&mut self, symbol: &str, bar: &Candle) {
        let newest = self.newest.entry(symbol.into()).or_default();
        let is_correction = bar.time <= *newest;
        *newest = bar.time.max(*newest);
        if !is_correction || self.updated.contains(symbol) || self.updated.contains("*") {
            let kind = if is_correction { "u" } else { "b" };
            self.batch.push(format!(r#"{{"T":"{kind}","S":{},{}}}"#, json!(symbol), fields(bar)));
        }
    }
}

impl Peer for Stream {
    fn greet(&mut self, _: &View, client: &mut Subscriber) {
        client.send(r#"[{"T":"success","msg":"connected"}]"#);
    }

    fn receive(&mut self, text: &str, _: &View, client: &mut Subscriber) {
        let request: Value = serde_json::from_str(text).unwrap_or_default();
        let outcome = match (request["action"].as_str(), self.seat.is_some()) {
            (Some("auth"), false) => self.authenticate(&request),
            (Some("auth"), true) => Err((403, "already authenticated".into())),
            (Some("subscribe" | "unsubscribe"), true) => self.change(&request, client),
            (Some("subscribe" | "unsubscribe"), false) => Err((401, "not authenticated".into())),
            _ => Err((400, "invalid syntax".into())),
        };
        let reply =
            outcome.unwrap_or_else(|(code, text)| json!({"T": "error", "code": code, "msg": text}));
        client.send(json!([reply]).to_string());
    }

    fn final_bar(&mut self, symbol: &str, bar: &Candle, _: &View, _: &mut Subscriber) {
        if self.backlog.is_none() {
            self.queue(symbol, bar);
        }
    }

    fn tick(&mut self, view: &View, client: &mut Subscriber) {
        if let Some(due) = self.backlog.as_mut().map(|backlog| backlog.due(view.now)) {
            for symbol in &client.subscriptions {
                view.final_bars(symbol, due).for_each(|bar| self.queue(symbol, &bar));
            }
        }
        if !self.batch.is_empty() {
            client.send(format!("[{}]", std::mem::take(&mut self.batch).join(",")));
        }
    }
}
