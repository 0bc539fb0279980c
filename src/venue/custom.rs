//! A user's own *bridge* to a broker or exchange. `docs/custom-source.md` defines the protocol.
//!
//! The author of a bridge reads this file's errors to mend it. So each field is read by itself, and
//! an error names the message, the field and the rule that was broken.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;
use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};

use super::is_pattern;
use super::wire::{Number, each_item, encode};
use super::*;
use crate::net::Secret;

pub const ENTRY: VenueEntry = VenueEntry {
    is_bridge: true,
    ..VenueEntry::crypto("custom", |options| {
        let has_history = options.history != Some(Duration::ZERO);
        let spec = VenueSpec {
            name: "custom",
            ws_path: "/stream".into(),
            symbols_per_connection: usize::MAX,
            connect_interval: Duration::from_millis(100),
            rate_limit: (100, Duration::from_secs(1)),
            query_minutes: 1440,
            history: options.history,
            is_sparse: true,
            states_coverage: true,
            settles_after: Duration::from_secs(3),
            revises_for: if has_history { CORRECTION_WINDOW } else { Duration::ZERO },
            delay: options.delay.unwrap_or_default(),
            ..VenueSpec::default()
        };
        Arc::new(Bridge { spec, credentials: options.credentials.clone() })
    })
};

/// The bars of this long before an interruption are fetched again, in case a correction was lost.
const CORRECTION_WINDOW: Duration = Duration::from_mins(15);
const SYMBOLS_PER_MESSAGE: usize = 1000;
/// The most symbols that `/symbols` may list.
const MAX_INSTRUMENTS: usize = 100_000;
/// The length of the longest wrong value that an error quotes.
const QUOTED_BYTES: usize = 60;

struct Bridge {
    spec: VenueSpec,
    credentials: Credentials,
}

impl Bridge {
    fn get(&self, path: String) -> RestRequest {
        RestRequest { path, headers: self.common_headers(), weight: 1, body: None }
    }

    /// Checks the status of a reply from `path`, and decodes its body.
    fn read<T>(
        &self,
        reply: &Reply,
        path: &str,
        decode: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, RestError> {
        reply.check_status_hiding(&self.credentials).map_err(|error| match error {
            RestError::Refused(cause) => RestError::Refused(format!("{cause}, for {path}")),
            RestError::Unavailable(cause) => RestError::Unavailable(format!("{cause}, for {path}")),
            other => other,
        })?;
        let body = String::from_utf8_lossy(reply.body);
        let cause = |cause| RestError::Malformed(format!("in the reply of {path}, {cause}"));
        decode(&body).map_err(cause)
    }
}

impl Venue for Bridge {
    fn spec(&self) -> &VenueSpec {
        &self.spec
    }

    /// Only the bridge knows whether the letter case matters.
    fn spell(&self, symbol: &str) -> Result<String, String> {
        Ok(symbol.to_owned())
    }

    fn common_headers(&self) -> Vec<(&'static str, Secret)> {
        match self.credentials.key.expose() {
            "" => vec![],
            key => vec![("authorization", Secret::new(format!("Bearer {key}")))],
        }
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::new(BridgeStream)
    }

    /// A cursor is the `through` of the page before.
    fn candles_request(&self, query: &CandleQuery, cursor: Option<&str>) -> RestRequest {
        let symbol = encode(&query.symbol);
        let from = cursor.map_or_else(|| query.span.start.to_string(), str::to_owned);
        self.get(format!("/bars?symbol={symbol}&from={from}&to={}", query.span.end))
    }

    fn decode_candles(
        &self,
        query: &CandleQuery,
        reply: &Reply,
    ) -> Result<Page<Candle>, RestError> {
        if reply.status == 404 {
            let cause = "/bars gives HTTP 404; a bridge without /bars needs history = \"none\"";
            return Err(RestError::UnknownSymbol(cause.into()));
        }
        self.read(reply, "/bars", |body| bars_page(query.span, body))
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        Some(self.get("/symbols".into()))
    }

    fn has_no_list(&self, reply: &Reply) -> bool {
        reply.status == 404
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        self.read(reply, "/symbols", |body| {
            let listings = field("symbols", BridgeObject::read(body)?.symbols).items()?;
            if listings.len() > MAX_INSTRUMENTS {
                return Err(format!("`symbols` may have at most {MAX_INSTRUMENTS} entries"));
            }
            let instruments = listings.iter().map(|listing| instrument(listing.get()));
            instruments.collect::<Result<_, _>>().map(Page::last)
        })
    }
}

/// Reads a reply of `/bars` to a query for the minutes of `asked`.
fn bars_page(asked: Span, body: &str) -> Result<Page<Candle>, String> {
    let reply = BridgeObject::read(body)?;
    let items = field("bars", reply.bars).items()?;
    let through = field("through", reply.through).time()?;
    let from = field("from", reply.from).optional(BridgeField::time)?;
    let start = from.map_or(asked.start, Minute::at_or_after);
    let covered = asked.intersect(Span::new(start, Minute::containing(through)));

    let mut bars = Vec::with_capacity(items.len());
    for item in items {
        let (bar, is_final) = BridgeObject::read(item.get())
            .and_then(|object| object.bar())
            .map_err(|cause| format!("in a bar, {cause}"))?;
        let time = bar.time;
        if !asked.contains(bar.minute()) {
            return Err(format!(
                "a bar's `time` is {time}, which is outside the range that was asked for: \
                 it must be at or after `from` ({}) and before `to` ({})",
                asked.start, asked.end
            ));
        }
        if time >= through {
            return Err(format!(
                "a bar's `time` is {time}, which is outside the reply's range: \
                 it must be before `through` ({through})"
            ));
        }
        if !is_final {
            return Err(format!("`final` is false in the bar of {time}: each bar must be final"));
        }
        bars.extend(covered.contains(bar.minute()).then_some(bar));
    }
    let next = (covered.end < asked.end).then(|| covered.end.to_string());
    Ok(Page { covered: Some(covered), ..Page::new(bars, next) })
}

fn instrument(json: &str) -> Result<Instrument, String> {
    let listing = BridgeObject::read(json)?;
    let step = |name, value| -> Result<Option<f64>, String> {
        let step = field(name, value).optional(BridgeField::number)?;
        Ok(step.filter(|step| *step > 0.0 && step.is_finite()))
    };
    let symbol = field("symbol", listing.symbol).text()?.into_owned();
    let is_plain = is_symbol_or_pattern(&symbol) && !is_pattern(&symbol);
    Ok(Instrument {
        is_trading: field("trading", listing.trading).optional(BridgeField::flag)?.unwrap_or(true),
        tick_size: step("tick_size", listing.tick_size)?,
        lot_size: step("lot_size", listing.lot_size)?,
        unsupported: (!is_plain)
            .then_some("a symbol has 1 to 64 characters, without spaces, commas, * or ?"),
        symbol,
    })
}

struct BridgeStream;

fn requests(kind: &str, symbols: &[Symbol]) -> Vec<String> {
    let message = |symbols: &[Symbol]| {
        let symbols: Vec<&str> = symbols.iter().map(|symbol| &**symbol).collect();
        serde_json::json!({"type": kind, "symbols": symbols}).to_string()
    };
    symbols.chunks(SYMBOLS_PER_MESSAGE).map(message).collect()
}

impl Conversation for BridgeStream {
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        requests("subscribe", symbols)
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        requests("unsubscribe", symbols)
    }

    /// A `through` vouches only for the bars that began after the symbol's `subscribed`.
    fn bar_confirms_subscription(&self) -> bool {
        false
    }

    /// A frame's `through` takes effect after its other messages, and only if all of them could be
    /// read. Otherwise the minute of an unreadable bar would pass for quiet.
    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let mut through = None;
        let mut read = |json: &str| read_message(json, &mut through, events).map_err(BadFrame);
        if frame.trim_start().starts_with('[') {
            let messages: Vec<&RawValue> =
                serde_json::from_str(frame).map_err(|error| BadFrame(not_json(&error)))?;
            each_item(messages, read)?;
        } else {
            read(frame)?;
        }
        if let Some(time) = through {
            events.emit(VenueEvent::Through(Minute::containing(time)));
        }
        Ok(())
    }
}

/// Emits the events of one message. The time of a `through` message goes into `through` instead.
fn read_message(
    json: &str,
    through: &mut Option<Time>,
    events: &mut dyn Events,
) -> Result<(), String> {
    let message = BridgeObject::read(json)?;
    let kind = field("type", message.kind).text().map_err(|why| format!("in a message, {why}"))?;
    let outcome = match &*kind {
        "bar" => on_bar(&message, events),
        "subscribed" => on_subscribed(&message, events),
        "refused" => on_refused(&message, events),
        "through" => {
            field("time", message.time).time().map(|time| *through = Some(time).max(*through))
        }
        _ => Ok(()),
    };
    outcome.map_err(|cause| format!("in a `{kind}` message, {cause}"))
}

fn on_bar(message: &BridgeObject, events: &mut dyn Events) -> Result<(), String> {
    let symbol = field("symbol", message.symbol).text()?;
    events.emit(match message.bar()? {
        (bar, true) => VenueEvent::Bar(&symbol, bar),
        (bar, false) => VenueEvent::Provisional(&symbol, bar),
    });
    Ok(())
}

fn on_subscribed(message: &BridgeObject, events: &mut dyn Events) -> Result<(), String> {
    for symbol in field("symbols", message.symbols).items()? {
        events.emit(VenueEvent::Subscribed(&field("symbols", Some(symbol)).text()?));
    }
    Ok(())
}

fn on_refused(message: &BridgeObject, events: &mut dyn Events) -> Result<(), String> {
    let symbol = field("symbol", message.symbol).text()?;
    let reason = field("reason", message.reason).text();
    let reason = reason.as_deref().unwrap_or("the bridge gives no reason");
    events.emit(VenueEvent::Refused { symbol: &symbol, reason });
    Ok(())
}

/// Any object of the protocol, with its fields still unread. A field that an object does not use
/// may hold anything.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct BridgeObject<'a> {
    #[serde(rename = "type")]
    kind: Option<&'a RawValue>,
    symbol: Option<&'a RawValue>,
    time: Option<&'a RawValue>,
    open: Option<&'a RawValue>,
    high: Option<&'a RawValue>,
    low: Option<&'a RawValue>,
    close: Option<&'a RawValue>,
    volume: Option<&'a RawValue>,
    quote_volume: Option<&'a RawValue>,
    #[serde(rename = "final")]
    is_final: Option<&'a RawValue>,
    symbols: Option<&'a RawValue>,
    reason: Option<&'a RawValue>,
    bars: Option<&'a RawValue>,
    from: Option<&'a RawValue>,
    through: Option<&'a RawValue>,
    tick_size: Option<&'a RawValue>,
    lot_size: Option<&'a RawValue>,
    trading: Option<&'a RawValue>,
}

impl<'a> BridgeObject<'a> {
    fn read(json: &'a str) -> Result<Self, String> {
        if !json.trim_start().starts_with('{') {
            return Err(format!("a JSON object was expected, and not {}", quoted(json)));
        }
        serde_json::from_str(json).map_err(|error| not_json(&error))
    }

    /// Reads the object as a bar, and says whether that bar is final.
    fn bar(&self) -> Result<(Candle, bool), String> {
        let mut bar = Candle::new(
            field("time", self.time).minute()?.start(),
            field("open", self.open).number()?,
            field("high", self.high).number()?,
            field("low", self.low).number()?,
            field("close", self.close).number()?,
            field("volume", self.volume).number()?,
        );
        bar.quote_volume =
            field("quote_volume", self.quote_volume).optional(BridgeField::number)?;
        let is_final = field("final", self.is_final).optional(BridgeField::flag)?;
        Ok((bar, is_final.unwrap_or(true)))
    }
}

/// One field of an object. It has no value if it is absent or null.
#[derive(Clone, Copy)]
struct BridgeField<'a> {
    name: &'static str,
    value: Option<&'a RawValue>,
}

const fn field<'a>(name: &'static str, value: Option<&'a RawValue>) -> BridgeField<'a> {
    BridgeField { name, value }
}

impl<'a> BridgeField<'a> {
    fn breaks(self, rule: &str) -> String {
        match self.value {
            Some(value) => format!("`{}` is {}: it must be {rule}", self.name, quoted(value.get())),
            None => format!("`{}` is missing: it is required, and must be {rule}", self.name),
        }
    }

    fn parse<T: Deserialize<'a>>(self) -> Option<T> {
        serde_json::from_str(self.value?.get()).ok()
    }

    fn optional<T>(self, read: fn(Self) -> Result<T, String>) -> Result<Option<T>, String> {
        self.value.map(|_| read(self)).transpose()
    }

    /// A string is copied only if it has escapes.
    fn string(self) -> Option<Cow<'a, str>> {
        self.parse().map(Cow::Borrowed).or_else(|| self.parse().map(Cow::Owned))
    }

    fn text(self) -> Result<Cow<'a, str>, String> {
        self.string().ok_or_else(|| self.breaks("a string"))
    }

    fn flag(self) -> Result<bool, String> {
        self.parse().ok_or_else(|| self.breaks("true or false"))
    }

    fn items(self) -> Result<Vec<&'a RawValue>, String> {
        self.parse().ok_or_else(|| self.breaks("an array"))
    }

    fn number(self) -> Result<f64, String> {
        let number = self.parse().map(|Number(number)| number);
        number.ok_or_else(|| self.breaks("a number, or a string that holds one"))
    }

    fn time(self) -> Result<Time, String> {
        let time = self.string().and_then(|text| text.parse().ok()).map(Time::from_jiff);
        time.ok_or_else(|| self.breaks("an RFC 3339 time with a zone, as in 2026-03-02T14:30:00Z"))
    }

    fn minute(self) -> Result<Minute, String> {
        let time = self.time()?;
        let minute = Some(Minute::containing(time)).filter(|minute| minute.start() == time);
        minute.ok_or_else(|| self.breaks("on the minute, since a bar's time is when it opened"))
    }
}

fn not_json(error: &serde_json::Error) -> String {
    format!("the text is not valid JSON: {error}")
}

/// Returns a value for an error to show. A long value is left out and not cut, since a cut could
/// leave part of a key that the drivers would no longer recognise.
fn quoted(json: &str) -> String {
    if (1..=QUOTED_BYTES).contains(&json.len()) {
        return json.to_owned();
    }
    format!("a text of {} bytes", json.len())
}
