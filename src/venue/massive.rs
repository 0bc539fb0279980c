//! Massive, formerly Polygon.io: US stocks.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;
use url::{Position, Url};
use vwapd_core::market::{Candle, Symbol, Time};

use super::wire::{Number, check_ticker, each_item, encode, with_bar_vwap};
use super::*;
use crate::net::Secret;

pub const ENTRY: VenueEntry = VenueEntry {
    name: "massive",
    timezone: "America/New_York",
    credential_variables: &["MASSIVE_API_KEY"],
    data_feeds: &["realtime", "delayed"],
    is_bridge: false,
    build,
};

const AGGREGATES: &str = "/v2/aggs/ticker/";

fn build(options: &VenueOptions) -> Arc<dyn Venue> {
    let (ws_url, delay) = match options.data_feed.as_deref() {
        Some("delayed") => ("wss://delayed.massive.com", Duration::from_secs(15 * 60)),
        _ => ("wss://socket.massive.com", Duration::ZERO),
    };
    let spec = VenueSpec {
        name: ENTRY.name,
        ws_url,
        ws_path: "/stocks".into(),
        rest_url: "https://api.massive.com",
        symbols_per_connection: 1_000_000,
        has_one_connection: true,
        has_wildcard: true,
        connect_interval: Duration::from_secs(1),
        send_interval: Duration::from_millis(20),
        // Plans with a stream have no fixed limit.
        rate_limit: (50, Duration::from_secs(1)),
        query_minutes: 30 * 1440,
        cuts_replies_to_plan: true,
        marks_last_page: true,
        is_sparse: true,
        settles_after: Duration::from_secs(10),
        absent_after: Duration::from_secs(60),
        revises_for: Duration::from_secs(15 * 60),
        delay: options.delay.unwrap_or(delay),
        ..VenueSpec::default()
    };
    Arc::new(Massive { spec, credentials: options.credentials.clone() })
}

struct Massive {
    spec: VenueSpec,
    credentials: Credentials,
}

impl Venue for Massive {
    fn spec(&self) -> &VenueSpec {
        &self.spec
    }

    /// Case matters, as in `KIMpL`, but no ticker is all in lower case.
    fn spell(&self, symbol: &str) -> Result<String, String> {
        check_ticker(symbol)?;
        Ok(if symbol.contains(char::is_uppercase) { symbol.into() } else { symbol.to_uppercase() })
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::new(Aggregates { credentials: self.credentials.clone(), has_subscription: false })
    }

    fn candles_request(&self, query: &CandleQuery, cursor: Option<&str>) -> RestRequest {
        // The end is within the last minute, so that it does not matter whether it is inclusive.
        let first_page = || {
            format!(
                "{AGGREGATES}{}/range/1/minute/{}/{}?adjusted=false&sort=asc&limit=50000",
                encode(&query.symbol),
                query.span.start.start().millis(),
                query.span.end.start().millis() - 1,
            )
        };
        let bearer = Secret::new(format!("Bearer {}", self.credentials.key.expose()));
        let path = cursor.map_or_else(first_page, str::to_owned);
        RestRequest { path, headers: vec![("authorization", bearer)], body: None, weight: 1 }
    }

    fn decode_candles(&self, _: &CandleQuery, reply: &Reply) -> Result<Page<Candle>, RestError> {
        if reply.status == 413 {
            return Err(RestError::Unavailable("HTTP 413".into()));
        }
        let is_outside_plan =
            reply.status == 403 && memchr::memmem::find(reply.body, b"NOT_AUTHORIZED").is_some();
        reply.check_status_hiding(&self.credentials).map_err(|error| match error {
            RestError::Refused(cause) if is_outside_plan => RestError::OutsidePlan(cause),
            // Only the free plan has a limit, and it counts by the minute.
            RestError::RateLimited { .. } => {
                RestError::RateLimited { wait: Some(Duration::from_secs(60)) }
            }
            error => error,
        })?;
        let page: AggregatesPage = serde_json::from_slice(reply.body)?;
        if !matches!(page.status.as_str(), "OK" | "DELAYED") {
            return Err(RestError::Unavailable(format!("the reply has status {:?}", page.status)));
        }
        let candle = |RestBar { t, o, h, l, c, v, vw }| {
            with_bar_vwap(Candle::new(Time::from_millis(t), o.0, h.0, l.0, c.0, v.0), vw)
        };
        let items = page.results.into_iter().flatten().map(candle).collect();
        let next = page.next_url.as_deref().map(path_of).transpose()?;
        Ok(Page { is_delayed: page.status == "DELAYED", ..Page::new(items, next) })
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        None
    }

    fn decode_instruments(&self, _: &Reply) -> Result<Page<Instrument>, RestError> {
        Ok(Page::last(Vec::new()))
    }
}

/// Drops the host of `next_url`, so that the key goes only to the configured one.
fn path_of(next_url: &str) -> Result<String, RestError> {
    Url::parse(next_url)
        .ok()
        .filter(|url| url.path().starts_with(AGGREGATES))
        .map(|url| url[Position::BeforePath..Position::AfterQuery].to_owned())
        .ok_or_else(|| RestError::Malformed("next_url does not lead to more bars".into()))
}

struct Aggregates {
    credentials: Credentials,
    has_subscription: bool,
}

impl Aggregates {
    fn on_item(&mut self, item: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let MassiveMessageKind { ev } = serde_json::from_str(item)?;
        match ev {
            "AM" => {
                let StreamBar { sym, s, e, o, h, l, c, v, dv, vw } = serde_json::from_str(item)?;
                if e.is_some_and(|end| !matches!(end.saturating_sub(s), 59_999 | 60_000)) {
                    return Err(BadFrame("a bar that does not last a minute".into()));
                }
                // REST counts fractions of shares, which only `dv` has.
                let candle =
                    Candle::new(Time::from_millis(s), o.0, h.0, l.0, c.0, dv.unwrap_or(v).0);
                events.emit(VenueEvent::Bar(&sym, with_bar_vwap(candle, vw)));
            }
            "status" => self.on_status(&serde_json::from_str(item)?, events),
            _ => {}
        }
        Ok(())
    }

    fn on_status(
        &mut self,
        MassiveStatus { status, message }: &MassiveStatus,
        events: &mut dyn Events,
    ) {
        let reason = || self.credentials.redact(&format!("{message} ({status})"));
        let denied = |advice| format!("{}: {advice}", reason());
        match status.as_str() {
            "connected" => {
                let auth =
                    serde_json::json!({"action": "auth", "params": self.credentials.key.expose()});
                events.emit(VenueEvent::Send(auth.to_string()));
            }
            "auth_success" => events.emit(VenueEvent::Ready),
            "success" if message.to_lowercase().starts_with("unsub") => {}
            "success" => {
                if let Some((_, symbol)) = message.split_once("AM.") {
                    self.has_subscription = true;
                    events.emit(VenueEvent::Subscribed(symbol.trim()));
                }
            }
            "auth_failed" => {
                events.emit(VenueEvent::Close(Closing::Denied, &denied("the key was refused")))
            }
            // Coming back soon would evict the other program, which would do the same.
            "max_connections" => {
                events.emit(VenueEvent::Close(
                    Closing::Denied,
                    &denied("an account has one connection"),
                ));
            }
            // The socket would stay open and silent.
            "error" if !self.has_subscription && message.contains("not authorized") => {
                events.emit(VenueEvent::Close(
                    Closing::Denied,
                    &denied("the plan lacks this data_feed"),
                ));
            }
            "auth_timeout" | "slow_consumer" | "force_disconnect" => {
                events.emit(VenueEvent::Close(Closing::Retry, &reason()));
            }
            _ => events.emit(VenueEvent::Notice(&reason())),
        }
    }
}

fn request(action: &str, symbols: &[Symbol]) -> Vec<String> {
    let message = |symbols: &[Symbol]| {
        let topics: Vec<String> = symbols.iter().map(|symbol| format!("AM.{symbol}")).collect();
        serde_json::json!({"action": action, "params": topics.join(",")}).to_string()
    };
    symbols.chunks(1000).map(message).collect()
}

impl Conversation for Aggregates {
    /// The server speaks first.
    fn open(&mut self, _: &mut dyn Events) {}

    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        request("subscribe", symbols)
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        request("unsubscribe", symbols)
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let items: Vec<&RawValue> = serde_json::from_str(frame)?;
        each_item(items, |item| self.on_item(item, events))
    }
}

#[derive(Deserialize)]
struct MassiveMessageKind<'a> {
    ev: &'a str,
}

#[derive(Deserialize)]
struct MassiveStatus {
    status: String,
    #[serde(default)]
    message: String,
}

#[derive(Deserialize)]
struct StreamBar<'a> {
    #[serde(borrow)]
    sym: Cow<'a, str>,
    s: i64,
    e: Option<i64>,
    o: Number,
    h: Number,
    l: Number,
    c: Number,
    v: Number,
    dv: Option<Number>,
    vw: Option<Number>,
}

#[derive(Deserialize)]
struct AggregatesPage {
    status: String,
    results: Option<Vec<RestBar>>,
    next_url: Option<String>,
}

#[derive(Deserialize)]
struct RestBar {
    t: i64,
    o: Number,
    h: Number,
    l: Number,
    c: Number,
    v: Number,
    vw: Option<Number>,
}
