//! Alpaca market data v2: US stocks.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;
use vwapd_core::market::{Candle, Span, Symbol};

use super::wire::{Number, Stamp, check_ticker, each_item, encode, with_bar_vwap};
use super::*;

pub const ENTRY: VenueEntry = VenueEntry {
    name: "alpaca",
    timezone: "America/New_York",
    credential_variables: &["APCA_API_KEY_ID", "APCA_API_SECRET_KEY"],
    data_feeds: &["iex", "sip", "delayed_sip"],
    is_bridge: false,
    build,
};

const SYMBOLS_PER_MESSAGE: usize = 1000;
/// No limit is documented. This many keep a URL to about 2 KB.
const SYMBOLS_PER_REQUEST: usize = 400;

fn build(options: &VenueOptions) -> Arc<dyn Venue> {
    let stream_feed = options.data_feed.as_deref().unwrap_or(ENTRY.data_feeds[0]);
    // REST has no delayed feed: it is `sip`, less the last fifteen minutes.
    let (rest_feed, delay) = match stream_feed {
        "delayed_sip" => ("sip", Duration::from_secs(15 * 60)),
        feed => (feed, Duration::ZERO),
    };
    let spec = VenueSpec {
        name: ENTRY.name,
        ws_url: "wss://stream.data.alpaca.markets",
        ws_path: format!("/v2/{}", encode(stream_feed)),
        rest_url: "https://data.alpaca.markets",
        symbols_per_connection: 1_000_000,
        has_one_connection: true,
        has_wildcard: true,
        connect_interval: Duration::from_secs(1),
        send_interval: Duration::from_millis(20),
        // The plan with `sip` has 10,000, and the free one 200.
        rate_limit: (if stream_feed == "sip" { 9000 } else { 180 }, Duration::from_secs(60)),
        symbols_per_request: SYMBOLS_PER_REQUEST,
        query_minutes: 10_000,
        marks_last_page: true,
        is_sparse: true,
        settles_after: Duration::from_secs(5),
        absent_after: Duration::from_secs(45),
        // Corrections come at the next half minute.
        revises_for: Duration::from_secs(45),
        delay: options.delay.unwrap_or(delay),
        ..VenueSpec::default()
    };
    Arc::new(Alpaca { spec, feed: rest_feed.into(), credentials: options.credentials.clone() })
}

struct Alpaca {
    spec: VenueSpec,
    feed: String,
    credentials: Credentials,
}

impl Venue for Alpaca {
    fn spec(&self) -> &VenueSpec {
        &self.spec
    }

    fn spell(&self, symbol: &str) -> Result<String, String> {
        check_ticker(symbol).map(|()| symbol.to_uppercase())
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::new(Bars { credentials: self.credentials.clone(), unanswered: VecDeque::new() })
    }

    fn candles_request(&self, query: &CandleQuery, cursor: Option<&str>) -> RestRequest {
        self.request(std::slice::from_ref(&query.symbol), query.span, cursor)
    }

    fn decode_candles(
        &self,
        query: &CandleQuery,
        reply: &Reply,
    ) -> Result<Page<Candle>, RestError> {
        let Page { items, next, .. } = self.decode(reply)?;
        let own = items.into_iter().find(|(symbol, _)| **symbol == *query.symbol);
        Ok(Page::new(own.map(|(_, bars)| bars).unwrap_or_default(), next))
    }

    fn multi_symbol(&self) -> Option<&dyn MultiSymbol> {
        Some(self)
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        None
    }

    fn decode_instruments(&self, _: &Reply) -> Result<Page<Instrument>, RestError> {
        Ok(Page::last(Vec::new()))
    }
}

impl MultiSymbol for Alpaca {
    fn request(&self, symbols: &[Symbol], span: Span, cursor: Option<&str>) -> RestRequest {
        let symbols: Vec<String> =
            symbols.iter().map(|symbol| encode(symbol).to_string()).collect();
        // Without `asof=-`, a ticker has the past of whichever company holds it today.
        let mut path = format!(
            "/v2/stocks/bars?symbols={}&timeframe=1Min&start={}&end={}&feed={}&adjustment=raw&asof=-&limit=10000",
            symbols.join(","),
            span.start,
            span.last(),
            encode(&self.feed),
        );
        if let Some(token) = cursor {
            path += &format!("&page_token={}", encode(token));
        }
        let Credentials { key, secret } = self.credentials.clone();
        let headers = vec![("apca-api-key-id", key), ("apca-api-secret-key", secret)];
        RestRequest { path, headers, body: None, weight: 1 }
    }

    fn decode(&self, reply: &Reply) -> Result<Page<(String, Vec<Candle>)>, RestError> {
        reply.check_status_hiding(&self.credentials).map_err(|error| match error {
            RestError::Refused(cause) if cause.contains("invalid symbol") => {
                RestError::UnknownSymbol(cause)
            }
            RestError::Refused(cause) if cause.contains("recent SIP") => {
                RestError::Refused(format!("{cause}; this plan needs data_feed = \"delayed_sip\""))
            }
            // Its window is a minute long, but may end at any moment.
            RestError::RateLimited { .. } => {
                RestError::RateLimited { wait: Some(Duration::from_secs(10)) }
            }
            error => error,
        })?;
        let page: BarsPage = serde_json::from_slice(reply.body)?;
        let item = |(symbol, bars): (String, Vec<AlpacaBar>)| {
            (symbol, bars.iter().map(AlpacaBar::candle).collect())
        };
        // A short page, even an empty one, need not be the last.
        let next = page.next_page_token.filter(|token| !token.is_empty());
        Ok(Page::new(page.bars.into_iter().flatten().map(item).collect(), next))
    }
}

struct Bars {
    credentials: Credentials,
    /// The symbols that each request adds, oldest first. Replies come in order and name no request.
    unanswered: VecDeque<Vec<Symbol>>,
}

impl Bars {
    fn request(&mut self, action: &str, symbols: &[Symbol]) -> String {
        self.unanswered.push_back(if action == "subscribe" {
            symbols.to_vec()
        } else {
            Vec::new()
        });
        let symbols: Vec<&str> = symbols.iter().map(|symbol| &**symbol).collect();
        // Without `updatedBars` the stream drifts away from REST.
        serde_json::json!({"action": action, "bars": symbols, "updatedBars": symbols}).to_string()
    }

    fn on_item(&mut self, item: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let AlpacaMessageKind { kind } = serde_json::from_str(item)?;
        match kind {
            "b" | "u" => {
                let bar: AlpacaBar = serde_json::from_str(item)?;
                if bar.symbol.is_empty() {
                    return Err(BadFrame("a bar without a symbol".into()));
                }
                events.emit(VenueEvent::Bar(&bar.symbol, bar.candle()));
            }
            "success" | "subscription" | "error" => {
                self.on_control(kind, &serde_json::from_str(item)?, events);
            }
            _ => {}
        }
        Ok(())
    }

    fn on_control(&mut self, kind: &str, control: &Control, events: &mut dyn Events) {
        match (kind, control.msg.as_str()) {
            ("success", "connected") => {
                let key = self.credentials.key.expose();
                let secret = self.credentials.secret.expose();
                let auth = serde_json::json!({"action": "auth", "key": key, "secret": secret});
                events.emit(VenueEvent::Send(auth.to_string()));
            }
            ("success", "authenticated") => events.emit(VenueEvent::Ready),
            ("subscription", _) => {
                let asked = self.unanswered.pop_front().unwrap_or_default();
                let is_listed = |symbol: &&Symbol| {
                    control
                        .bars
                        .as_ref()
                        .is_some_and(|all| all.contains(&***symbol) || all.contains("*"))
                };
                asked
                    .iter()
                    .filter(is_listed)
                    .for_each(|symbol| events.emit(VenueEvent::Subscribed(symbol)));
            }
            ("error", text) => self.on_error(control.code, &self.credentials.redact(text), events),
            _ => {}
        }
    }

    fn on_error(&mut self, code: u32, text: &str, events: &mut dyn Events) {
        let reason = format!("{text} (code {code})");
        let denied = |advice| format!("{reason}: {advice}");
        match code {
            // A bad symbol, or too many for the plan. The whole request has failed.
            400 | 405 => match self.unanswered.pop_front().unwrap_or_default().as_slice() {
                [] => events.emit(VenueEvent::Notice(&reason)),
                [symbol] => events.emit(VenueEvent::Refused { symbol, reason: &reason }),
                symbols => {
                    for half in symbols.chunks(symbols.len().div_ceil(2)) {
                        events.emit(VenueEvent::Send(self.request("subscribe", half)));
                    }
                }
            },
            402 => {
                events.emit(VenueEvent::Close(Closing::Denied, &denied("the keys were refused")))
            }
            // Our own last connection may hold the place for a moment, so this is not slowed further.
            406 => events
                .emit(VenueEvent::Close(Closing::Retry, &denied("an account has one connection"))),
            408..=411 => events
                .emit(VenueEvent::Close(Closing::Denied, &denied("the plan lacks this data_feed"))),
            401 | 404 | 407 | 500 => events.emit(VenueEvent::Close(Closing::Retry, &reason)),
            _ => events.emit(VenueEvent::Notice(&reason)),
        }
    }
}

impl Conversation for Bars {
    /// The server speaks first.
    fn open(&mut self, _: &mut dyn Events) {}

    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        symbols.chunks(SYMBOLS_PER_MESSAGE).map(|part| self.request("subscribe", part)).collect()
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        symbols.chunks(SYMBOLS_PER_MESSAGE).map(|part| self.request("unsubscribe", part)).collect()
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let items: Vec<&RawValue> = serde_json::from_str(frame)?;
        each_item(items, |item| self.on_item(item, events))
    }
}

/// Read first, since other kinds use a bar's keys for other things.
#[derive(Deserialize)]
struct AlpacaMessageKind<'a> {
    #[serde(rename = "T")]
    kind: &'a str,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Control {
    msg: String,
    code: u32,
    bars: Option<HashSet<String>>,
}

#[derive(Deserialize)]
struct AlpacaBar<'a> {
    #[serde(rename = "S", borrow, default)]
    symbol: Cow<'a, str>,
    t: Stamp,
    o: Number,
    h: Number,
    l: Number,
    c: Number,
    v: Number,
    vw: Option<Number>,
}

impl AlpacaBar<'_> {
    fn candle(&self) -> Candle {
        let candle = Candle::new(self.t.0, self.o.0, self.h.0, self.l.0, self.c.0, self.v.0);
        with_bar_vwap(candle, self.vw)
    }
}

#[derive(Deserialize)]
struct BarsPage<'a> {
    /// May be null, but not absent.
    #[serde(borrow, deserialize_with = "Option::deserialize")]
    bars: Option<HashMap<String, Vec<AlpacaBar<'a>>>>,
    next_page_token: Option<String>,
}
