//! Binance spot, Binance.US and USD-M futures.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;
use vwapd_core::market::{Candle, Symbol, Time};

use super::wire::{Number, encode};
use super::*;

pub const SPOT: VenueEntry = VenueEntry::crypto("binance", |_| {
    let spec = spec("binance", "wss://stream.binance.com:9443", "https://api.binance.com", 6000);
    Arc::new(Binance { spec, api: "/api/v3", klines_weight: |_| 2 })
});

pub const US: VenueEntry = VenueEntry::crypto("binance-us", |_| {
    // Half of its 6,000, in case klines cost 2 as they do on the main exchange.
    let spec = spec("binance-us", "wss://stream.binance.us:9443", "https://api.binance.us", 3000);
    Arc::new(Binance { spec, api: "/api/v3", klines_weight: |_| 1 })
});

pub const USDM: VenueEntry = VenueEntry::crypto("binance-usdm", |_| {
    let spec = spec("binance-usdm", "wss://fstream.binance.com", "https://fapi.binance.com", 2400);
    // The unrouted paths acknowledge a subscription and then send nothing.
    let spec = VenueSpec { ws_path: "/market/stream".into(), ..spec };
    Arc::new(Binance { spec, api: "/fapi/v1", klines_weight: futures_weight })
});

/// A message over about 4 KB gets no answer, which no document says.
const MESSAGE_BYTES: usize = 4000;
/// All of a message but its streams, with the longest id.
const ENVELOPE_BYTES: usize = 64;
const UNKNOWN_SYMBOL: i64 = -1121;

const fn futures_weight(minutes: i64) -> u32 {
    match minutes {
        ..=100 => 1,
        101..=500 => 2,
        _ => 5,
    }
}

fn spec(
    name: &'static str,
    ws_url: &'static str,
    rest_url: &'static str,
    weight: u32,
) -> VenueSpec {
    VenueSpec {
        name,
        ws_url,
        ws_path: "/stream".into(),
        rest_url,
        symbols_per_connection: 1000,
        connect_interval: Duration::from_millis(1100),
        // Five messages a second are allowed, pings and pongs included.
        send_interval: Duration::from_millis(350),
        lifetime: Some(Duration::from_secs(23 * 3600 + 1800)),
        // A fifth is left for other programs on the same address.
        rate_limit: (weight * 4 / 5, Duration::from_secs(60)),
        query_minutes: 1000,
        search_minutes: super::protocol::HALF_A_YEAR,
        is_sparse: false,
        settles_after: Duration::from_secs(3),
        absent_after: Duration::from_secs(60),
        ..VenueSpec::default()
    }
}

struct Binance {
    spec: VenueSpec,
    api: &'static str,
    /// By the number of minutes asked for.
    klines_weight: fn(i64) -> u32,
}

impl Venue for Binance {
    fn spec(&self) -> &VenueSpec {
        &self.spec
    }

    fn spell(&self, symbol: &str) -> Result<String, String> {
        let symbol = symbol.to_uppercase();
        if symbol.ends_with("USD_PERP") {
            return Err("it is an inverse (COIN-M) contract, whose volume counts contracts".into());
        }
        Ok(symbol)
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::<BinanceKlines>::default()
    }

    fn candles_request(&self, query: &CandleQuery, _cursor: Option<&str>) -> RestRequest {
        let limit = query.span.len().min(self.spec.query_minutes);
        let path = format!(
            "{}/klines?symbol={}&interval=1m&startTime={}&endTime={}&limit={limit}",
            self.api,
            encode(&query.symbol),
            query.span.start.start().millis(),
            query.span.last().start().millis(),
        );
        RestRequest { path, weight: (self.klines_weight)(limit), ..RestRequest::default() }
    }

    fn decode_candles(
        &self,
        _query: &CandleQuery,
        reply: &Reply,
    ) -> Result<Page<Candle>, RestError> {
        check(reply)?;
        let rows: Vec<BinanceRestRow> = serde_json::from_slice(reply.body)?;
        let candle =
            |BinanceRestRow(time, open, high, low, close, volume, _, quote, ..): BinanceRestRow| {
                Candle::new(Time::from_millis(time), open.0, high.0, low.0, close.0, volume.0)
                    .with_quote_volume(quote.0)
            };
        Ok(Page::last(rows.into_iter().map(candle).collect()))
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        Some(RestRequest {
            path: format!("{}/exchangeInfo", self.api),
            weight: 20,
            ..RestRequest::default()
        })
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        check(reply)?;
        let info: ExchangeInfo = serde_json::from_slice(reply.body)?;
        let instrument = |listing: BinanceListing| {
            let filter =
                |kind: &str| listing.filters.iter().find(|filter| filter.filter_type == kind);
            Instrument {
                tick_size: filter("PRICE_FILTER")
                    .and_then(|filter| Some(filter.tick_size?.0))
                    .filter(|tick| *tick > 0.0),
                lot_size: filter("LOT_SIZE").and_then(|filter| Some(filter.step_size?.0)),
                is_trading: listing.status == "TRADING",
                symbol: listing.symbol,
                unsupported: None,
            }
        };
        Ok(Page::last(info.symbols.into_iter().map(instrument).collect()))
    }
}

fn check(reply: &Reply) -> Result<(), RestError> {
    match (reply.status, serde_json::from_slice::<BinanceError>(reply.body)) {
        (400..500, Ok(failure)) if failure.code == UNKNOWN_SYMBOL => {
            Err(RestError::UnknownSymbol(failure.msg))
        }
        // The firewall's answer, which may be a rate limit too.
        (403, _) => Err(RestError::RateLimited { wait: Some(Duration::from_secs(300)) }),
        _ => reply.check_status(),
    }
}

fn stream_name(symbol: &Symbol) -> String {
    format!("{}@kline_1m", symbol.to_lowercase())
}

/// Runs of symbols that each fit one message.
fn by_message(mut symbols: &[Symbol]) -> impl Iterator<Item = &[Symbol]> {
    std::iter::from_fn(move || {
        let mut bytes = ENVELOPE_BYTES;
        let fits = |symbol: &&Symbol| {
            bytes += serde_json::json!(stream_name(symbol)).to_string().len() + ",".len();
            bytes <= MESSAGE_BYTES
        };
        symbols.split_off(..symbols.iter().take_while(fits).count().max(1))
    })
}

#[derive(Default)]
struct BinanceKlines {
    last_id: u64,
    unconfirmed: HashMap<u64, Vec<Symbol>>,
}

impl BinanceKlines {
    fn request(&mut self, method: &str, symbols: &[Symbol]) -> String {
        self.last_id += 1;
        let params: Vec<String> = symbols.iter().map(stream_name).collect();
        serde_json::json!({"method": method, "params": params, "id": self.last_id}).to_string()
    }

    fn on_message(
        &mut self,
        message: BinanceMessage,
        events: &mut dyn Events,
    ) -> Result<(), BadFrame> {
        if let Some(sent) = message.sent {
            events.emit(VenueEvent::Clock(Time::from_millis(sent)));
        }
        if let Some(kline) = message.k {
            return kline.emit(events);
        }
        if message.e == Some("serverShutdown") {
            events.emit(VenueEvent::Close(Closing::Renew, "the venue announced a shutdown"));
            return Ok(());
        }
        let failure = message.error.map(|failure| failure.msg).or(message.msg);
        match (message.id.and_then(|id| self.unconfirmed.remove(&id)), failure) {
            (Some(symbols), None) => {
                symbols.iter().for_each(|symbol| events.emit(VenueEvent::Subscribed(symbol)))
            }
            (Some(_), Some(reason)) => events.emit(VenueEvent::Close(Closing::Retry, &reason)),
            (None, Some(reason)) => events.emit(VenueEvent::Notice(&reason)),
            (None, None) if message.id.is_some() => {}
            (None, None) if message.e.is_some_and(|kind| kind != "kline") => {}
            (None, None) => return Err(BadFrame("neither a kline nor a reply".into())),
        }
        Ok(())
    }
}

impl Conversation for BinanceKlines {
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        let message = |symbols: &[Symbol]| {
            let message = self.request("SUBSCRIBE", symbols);
            self.unconfirmed.insert(self.last_id, symbols.to_vec());
            message
        };
        by_message(symbols).map(message).collect()
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        by_message(symbols).map(|symbols| self.request("UNSUBSCRIBE", symbols)).collect()
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        if let Some(sent) = unfinished_kline_time(frame.as_bytes()) {
            events.emit(VenueEvent::Clock(sent));
            return Ok(());
        }
        if frame.contains(r#""data""#) {
            self.on_message(serde_json::from_str::<Combined>(frame)?.data, events)
        } else {
            self.on_message(serde_json::from_str(frame)?, events)
        }
    }
}

/// Twenty-nine frames in thirty are unfinished bars, of which only the event time is of use.
/// Quotes inside a JSON string are escaped, so neither pattern can match within one.
fn unfinished_kline_time(frame: &[u8]) -> Option<Time> {
    let flag = memchr::memrchr(b'x', frame)?;
    if !frame.get(flag.checked_sub(1)?..)?.starts_with(br#""x":false"#) {
        return None;
    }
    let key = memchr::memchr(b'E', frame)?;
    let number = frame.get(key.checked_sub(1)?..)?.strip_prefix(br#""E":"#)?;
    let (digits, rest) = number.split_at_checked(13)?;
    (digits.iter().all(u8::is_ascii_digit) && rest.first() == Some(&b','))
        .then(|| digits.iter().fold(0, |millis, digit| millis * 10 + i64::from(digit - b'0')))
        .map(Time::from_millis)
}

#[derive(Deserialize)]
struct Combined<'a> {
    #[serde(borrow)]
    data: BinanceMessage<'a>,
}

#[derive(Deserialize)]
struct BinanceMessage<'a> {
    #[serde(borrow)]
    e: Option<&'a str>,
    #[serde(rename = "E")]
    sent: Option<i64>,
    #[serde(borrow)]
    k: Option<BinanceKline<'a>>,
    id: Option<u64>,
    msg: Option<String>,
    error: Option<BinanceError>,
}

#[derive(Deserialize)]
struct BinanceKline<'a> {
    t: i64,
    #[serde(borrow)]
    s: Cow<'a, str>,
    i: &'a str,
    o: Number,
    h: Number,
    l: Number,
    c: Number,
    v: Number,
    q: Number,
    x: bool,
}

impl BinanceKline<'_> {
    fn emit(&self, events: &mut dyn Events) -> Result<(), BadFrame> {
        if self.i != "1m" {
            return Err(BadFrame(format!("a bar of interval {:?} where 1m was asked for", self.i)));
        }
        if self.x {
            let time = Time::from_millis(self.t);
            let candle = Candle::new(time, self.o.0, self.h.0, self.l.0, self.c.0, self.v.0);
            events.emit(VenueEvent::Bar(&self.s, candle.with_quote_volume(self.q.0)));
        }
        Ok(())
    }
}

#[derive(Deserialize)]
struct BinanceError {
    code: i64,
    msg: String,
}

/// Open time, open, high, low, close, volume, close time, quote volume and four unused items.
#[derive(Deserialize)]
#[rustfmt::skip]
struct BinanceRestRow(i64, Number, Number, Number, Number, Number, IgnoredAny, Number, IgnoredAny, IgnoredAny, IgnoredAny, IgnoredAny);

#[derive(Deserialize)]
struct ExchangeInfo {
    symbols: Vec<BinanceListing>,
}

#[derive(Deserialize)]
struct BinanceListing {
    symbol: String,
    status: String,
    #[serde(default)]
    filters: Vec<BinanceFilter>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct BinanceFilter {
    filter_type: String,
    tick_size: Option<Number>,
    step_size: Option<Number>,
}
