//! Bybit v5, spot and linear contracts.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use vwapd_core::market::{Candle, Symbol, Time};

use super::wire::{Number, each_item, encode, increment};
use super::*;

pub const SPOT: VenueEntry = VenueEntry::crypto("bybit", |_| build("bybit", "spot"));
pub const LINEAR: VenueEntry =
    VenueEntry::crypto("bybit-linear", |_| build("bybit-linear", "linear"));

const TOPIC: &str = "kline.1.";
/// Spot's limit. Linear has none.
const TOPICS_PER_MESSAGE: usize = 10;

fn build(name: &'static str, category: &'static str) -> Arc<dyn Venue> {
    let spec = VenueSpec {
        name,
        ws_url: "wss://stream.bybit.com",
        ws_path: format!("/v5/public/{category}"),
        rest_url: "https://api.bybit.com",
        // The topics of a connection may total 21,000 characters.
        symbols_per_connection: 500,
        connect_interval: Duration::from_millis(1300),
        send_interval: Duration::from_millis(50),
        ping: Some(r#"{"op":"ping"}"#),
        // Spot and linear share 600, and breaking that costs ten minutes.
        rate_limit: (240, Duration::from_secs(5)),
        query_minutes: 1000,
        search_minutes: super::protocol::HALF_A_YEAR,
        is_sparse: false,
        // A closed bar has been seen to change on REST for some seconds.
        settles_after: Duration::from_secs(10),
        absent_after: Duration::from_secs(60),
        ..VenueSpec::default()
    };
    Arc::new(Bybit { spec, category })
}

struct Bybit {
    spec: VenueSpec,
    category: &'static str,
}

impl Venue for Bybit {
    fn spec(&self) -> &VenueSpec {
        &self.spec
    }

    fn spell(&self, symbol: &str) -> Result<String, String> {
        let symbol = symbol.to_uppercase();
        if self.category == "linear" && is_inverse(&symbol) {
            return Err("it is an inverse contract, whose volume counts dollars".into());
        }
        Ok(symbol)
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::<BybitKlines>::default()
    }

    fn candles_request(&self, query: &CandleQuery, _cursor: Option<&str>) -> RestRequest {
        let path = format!(
            "/v5/market/kline?category={}&symbol={}&interval=1&start={}&end={}&limit=1000",
            self.category,
            encode(&query.symbol),
            query.span.start.start().millis(),
            query.span.last().start().millis(),
        );
        RestRequest { path, weight: 1, ..RestRequest::default() }
    }

    fn decode_candles(&self, _: &CandleQuery, reply: &Reply) -> Result<Page<Candle>, RestError> {
        let candle = |[time, open, high, low, close, volume, quote]: [Number; 7]| {
            Candle::new(Time::from_millis(time.0 as i64), open.0, high.0, low.0, close.0, volume.0)
                .with_quote_volume(quote.0)
        };
        Ok(Page::last(result(reply)?.list.into_iter().map(candle).collect()))
    }

    fn instruments_request(&self, cursor: Option<&str>) -> Option<RestRequest> {
        let mut path = format!("/v5/market/instruments-info?category={}&limit=1000", self.category);
        if let Some(cursor) = cursor {
            // Cursors arrive percent-encoded already.
            let cursor = percent_encoding::percent_decode_str(cursor).decode_utf8_lossy();
            path += &format!("&cursor={}", encode(&cursor));
        }
        Some(RestRequest { path, weight: 1, ..RestRequest::default() })
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        let instrument = |listing: BybitListing| Instrument {
            is_trading: listing.status == "Trading",
            tick_size: increment(&listing.price_filter.tick_size),
            lot_size: increment(&listing.lot_size_filter.qty_step)
                .or(increment(&listing.lot_size_filter.base_precision)),
            symbol: listing.symbol,
            unsupported: None,
        };
        let page = result(reply)?;
        let next = page.next_page_cursor.filter(|cursor| !cursor.is_empty());
        Ok(Page::new(page.list.into_iter().map(instrument).collect(), next))
    }
}

/// `BTCUSD`, or with a month's letter and a year `BTCUSDH26`.
fn is_inverse(symbol: &str) -> bool {
    let expiry = symbol.rsplit_once("USD").map(|(_, expiry)| expiry.as_bytes());
    matches!(expiry, Some([] | [b'H' | b'M' | b'U' | b'Z', b'0'..=b'9', b'0'..=b'9']))
}

/// Failures come inside HTTP 200.
fn result<T: DeserializeOwned>(reply: &Reply) -> Result<List<T>, RestError> {
    if reply.status == 403 {
        // One status stands for a blocked country and for a broken address limit.
        let body = String::from_utf8_lossy(reply.body).to_lowercase();
        return Err(if body.contains("country") || body.contains("region") {
            RestError::RegionBlocked("HTTP 403".into())
        } else {
            RestError::RateLimited { wait: Some(Duration::from_secs(600)) }
        });
    }
    reply.check_status()?;
    let BybitEnvelope { ret_code, ret_msg, result } = serde_json::from_slice(reply.body)?;
    let cause = format!("{ret_msg} (code {ret_code})");
    match ret_code {
        0 => Ok(serde_json::from_str(result.map_or("null", RawValue::get))?),
        10001 if ret_msg.to_lowercase().contains("symbol") => Err(RestError::UnknownSymbol(cause)),
        10001 => Err(RestError::Refused(cause)),
        10006 | 10018 => Err(RestError::RateLimited { wait: Some(Duration::from_secs(5)) }),
        10009 => Err(RestError::RegionBlocked(cause)),
        _ => Err(RestError::Unavailable(cause)),
    }
}

#[derive(Default)]
struct BybitKlines {
    last_id: u64,
    unconfirmed: HashMap<String, Vec<Symbol>>,
}

impl BybitKlines {
    fn request(&mut self, op: &str, symbols: &[Symbol]) -> String {
        self.last_id += 1;
        let id = self.last_id.to_string();
        let args: Vec<String> = symbols.iter().map(|symbol| format!("{TOPIC}{symbol}")).collect();
        let message = serde_json::json!({"op": op, "req_id": id, "args": args}).to_string();
        if op == "subscribe" {
            self.unconfirmed.insert(id, symbols.to_vec());
        }
        message
    }

    fn on_reply(&mut self, message: &BybitMessage, events: &mut dyn Events) {
        let symbols = message.req_id.as_deref().and_then(|id| self.unconfirmed.remove(id));
        let reason = message.ret_msg.as_deref().unwrap_or_default();
        match (message.success == Some(false), symbols.as_deref().unwrap_or_default()) {
            (false, symbols) => {
                symbols.iter().for_each(|symbol| events.emit(VenueEvent::Subscribed(symbol)));
            }
            (true, []) => events.emit(VenueEvent::Notice(reason)),
            (true, [symbol]) if reason.contains("already subscribed") => {
                events.emit(VenueEvent::Subscribed(symbol));
            }
            (true, [symbol]) if reason.contains(&**symbol) => {
                events.emit(VenueEvent::Refused { symbol, reason });
            }
            (true, [_]) => events.emit(VenueEvent::Notice(reason)),
            // One bad topic may or may not have failed the others.
            (true, symbols) => {
                for symbol in symbols.chunks(1) {
                    events.emit(VenueEvent::Send(self.request("subscribe", symbol)));
                }
            }
        }
    }
}

impl Conversation for BybitKlines {
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        symbols.chunks(TOPICS_PER_MESSAGE).map(|part| self.request("subscribe", part)).collect()
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        symbols.chunks(TOPICS_PER_MESSAGE).map(|part| self.request("unsubscribe", part)).collect()
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let message: BybitMessage = serde_json::from_str(frame)?;
        if message.op.is_some() {
            self.on_reply(&message, events);
            return Ok(());
        }
        let topic = message.topic.as_deref().unwrap_or_default();
        let Some(symbol) = topic.strip_prefix(TOPIC) else {
            return Err(BadFrame(format!("topic {topic:?} where 1-minute bars were asked for")));
        };
        if let Some(sent) = message.ts {
            events.emit(VenueEvent::Clock(Time::from_millis(sent)));
        }
        each_item(message.data, |item| {
            let bar: BybitKline = serde_json::from_str(item)?;
            if bar.interval != "1" {
                return Err(BadFrame(format!("a bar of interval {:?}", bar.interval)));
            }
            if bar.confirm {
                let time = Time::from_millis(bar.start);
                let candle =
                    Candle::new(time, bar.open.0, bar.high.0, bar.low.0, bar.close.0, bar.volume.0);
                events.emit(VenueEvent::Bar(symbol, candle.with_quote_volume(bar.turnover.0)));
            }
            Ok(())
        })
    }
}

#[derive(Deserialize)]
struct BybitMessage<'a> {
    #[serde(borrow)]
    topic: Option<Cow<'a, str>>,
    ts: Option<i64>,
    #[serde(borrow, default)]
    data: Vec<&'a RawValue>,
    op: Option<String>,
    success: Option<bool>,
    ret_msg: Option<String>,
    req_id: Option<String>,
}

#[derive(Deserialize)]
struct BybitKline<'a> {
    start: i64,
    interval: &'a str,
    open: Number,
    high: Number,
    low: Number,
    close: Number,
    volume: Number,
    turnover: Number,
    confirm: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct BybitEnvelope<'a> {
    ret_code: i64,
    #[serde(default)]
    ret_msg: String,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct List<T> {
    list: Vec<T>,
    next_page_cursor: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct BybitListing {
    symbol: String,
    status: String,
    #[serde(default)]
    price_filter: BybitFilter,
    #[serde(default)]
    lot_size_filter: BybitFilter,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct BybitFilter {
    tick_size: String,
    qty_step: String,
    base_precision: String,
}
