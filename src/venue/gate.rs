//! Gate spot, API v4.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;
use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};

use super::wire::{Number, decimal_step, encode};
use super::*;

pub const ENTRY: VenueEntry = VenueEntry::crypto("gate", |_| {
    Arc::new(Gate(VenueSpec {
        name: "gate",
        ws_url: "wss://api.gateio.ws",
        ws_path: "/ws/v4/".into(),
        rest_url: "https://api.gateio.ws",
        // No limit is documented. Each pair takes a message, and these are all sent in 8 seconds.
        symbols_per_connection: 300,
        connect_interval: Duration::from_millis(500),
        send_interval: Duration::from_millis(25),
        ping: Some(PING),
        // Of 200.
        rate_limit: (160, Duration::from_secs(10)),
        query_minutes: 1000,
        // Of 10,000 bars, since a query may wait for its turn.
        history: Some(Duration::from_mins(9950)),
        settles_after: Duration::from_secs(5),
        absent_after: Duration::from_secs(60),
        ..VenueSpec::default()
    }))
});

const CHANNEL: &str = "spot.candlesticks";
const PING: &str = r#"{"channel":"spot.ping"}"#;

struct Gate(VenueSpec);

impl Venue for Gate {
    fn spec(&self) -> &VenueSpec {
        &self.0
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::<Candlesticks>::default()
    }

    /// Both bounds are inclusive, and `limit` may not be given with them.
    fn candles_request(&self, query: &CandleQuery, _cursor: Option<&str>) -> RestRequest {
        let path = format!(
            "/api/v4/spot/candlesticks?currency_pair={}&interval=1m&from={}&to={}",
            encode(&query.symbol),
            query.span.start.start().seconds(),
            query.span.last().start().seconds(),
        );
        RestRequest { path, weight: 1, ..RestRequest::default() }
    }

    fn decode_candles(&self, _: &CandleQuery, reply: &Reply) -> Result<Page<Candle>, RestError> {
        check(reply)?;
        let rows: Vec<GateRestRow> = serde_json::from_slice(reply.body)?;
        let candle =
            |GateRestRow(time, quote, close, high, low, open, volume, state): GateRestRow| {
                let bar = Candle::new(seconds(time), open.0, high.0, low.0, close.0, volume.0);
                matches!(state, GateWindowState::Closed).then_some(bar.with_quote_volume(quote.0))
            };
        Ok(Page::last(rows.into_iter().filter_map(candle).collect()))
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        Some(RestRequest {
            path: "/api/v4/spot/currency_pairs".into(),
            weight: 1,
            ..RestRequest::default()
        })
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        check(reply)?;
        let listings: Vec<GateListing> = serde_json::from_slice(reply.body)?;
        let instrument = |listing: GateListing| Instrument {
            symbol: listing.id,
            is_trading: listing.trade_status == "tradable",
            tick_size: listing.precision.and_then(decimal_step),
            lot_size: listing.amount_precision.and_then(decimal_step),
            unsupported: None,
        };
        Ok(Page::last(listings.into_iter().map(instrument).collect()))
    }
}

const fn seconds(time: Number) -> Time {
    Time::from_seconds(time.0 as i64)
}

fn check(reply: &Reply) -> Result<(), RestError> {
    let Ok(GateError { label, message }) = serde_json::from_slice(reply.body) else {
        return reply.check_status();
    };
    match label.as_str() {
        "INVALID_CURRENCY_PAIR" | "INVALID_CURRENCY" => Err(RestError::UnknownSymbol(message)),
        "TOO_MANY_REQUESTS" => Err(RestError::RateLimited { wait: None }),
        "SERVER_ERROR" | "INTERNAL" | "TOO_BUSY" => Err(RestError::Unavailable(label)),
        _ => reply.check_status(),
    }
}

#[derive(Default)]
struct Candlesticks {
    /// From the last frame. A request must state the time to within a minute.
    venue_time: Option<Time>,
    last_id: u64,
    unconfirmed: HashMap<u64, Symbol>,
    /// Each pair's newest minute, and whether its final bar has come.
    newest: HashMap<String, (Minute, bool)>,
}

impl Candlesticks {
    fn request(&mut self, event: &str, pair: &str) -> String {
        self.last_id += 1;
        let time = self.venue_time.unwrap_or_default().seconds();
        serde_json::json!({
            "time": time, "id": self.last_id, "channel": CHANNEL, "event": event, "payload": ["1m", pair],
        })
        .to_string()
    }

    fn on_update(&mut self, result: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let GateUpdate { t, n, o, h, l, c, a, v, w } = serde_json::from_str(result)?;
        let Some(pair) = n.strip_prefix("1m_") else {
            return Err(BadFrame(format!("a bar of {n:?} where 1m was asked for")));
        };
        let bar = Candle::new(seconds(t), o.0, h.0, l.0, c.0, a.0).with_quote_volume(v.0);
        let (newest, is_closed) = self.newest.entry(pair.into()).or_insert((bar.minute(), false));
        if bar.minute() > *newest {
            // The documents warn that the final frame may be left out.
            if !*is_closed {
                events.emit(VenueEvent::Doubt(pair, Span::single(*newest)));
            }
            *newest = bar.minute();
            *is_closed = false;
        }
        if w {
            *is_closed |= bar.minute() == *newest;
            events.emit(VenueEvent::Bar(pair, bar));
        }
        Ok(())
    }
}

/// Gate announces an upgrade shortly before it closes the connection.
fn on_system_notice(result: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
    let SystemNotice { kind, msg } = serde_json::from_str(result)?;
    events.emit(match kind.as_str() {
        "upgrade" => VenueEvent::Close(Closing::Renew, "the venue announced an upgrade"),
        _ => VenueEvent::Notice(&msg),
    });
    Ok(())
}

impl Conversation for Candlesticks {
    /// The answer tells the time.
    fn open(&mut self, events: &mut dyn Events) {
        events.emit(VenueEvent::Send(PING.into()));
    }

    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        let message = |pair: &Symbol| {
            let message = self.request("subscribe", pair);
            self.unconfirmed.insert(self.last_id, pair.clone());
            message
        };
        symbols.iter().map(message).collect()
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        let message = |pair: &Symbol| {
            self.newest.remove(&**pair);
            self.request("unsubscribe", pair)
        };
        symbols.iter().map(message).collect()
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let message: GateMessage = serde_json::from_str(frame)?;
        let sent = message.time_ms.map_or(Time::from_seconds(message.time), Time::from_millis);
        events.emit(VenueEvent::Clock(sent));
        if self.venue_time.replace(sent).is_none() {
            events.emit(VenueEvent::Ready);
        }
        if (message.channel, message.event) == (CHANNEL, "update") {
            return self.on_update(message.result.map_or("null", RawValue::get), events);
        }
        if (message.channel, message.event) == ("spot.system", "update") {
            return on_system_notice(message.result.map_or("null", RawValue::get), events);
        }
        let pair = message.id.and_then(|id| self.unconfirmed.remove(&id));
        match (pair.as_deref(), message.error.as_ref().map(|error| error.message.as_str())) {
            (Some(pair), None) => events.emit(VenueEvent::Subscribed(pair)),
            (Some(symbol), Some(reason)) if reason.contains(symbol) => {
                events.emit(VenueEvent::Refused { symbol, reason });
            }
            (_, Some(reason)) => events.emit(VenueEvent::Notice(reason)),
            (None, None) => {}
        }
        Ok(())
    }
}

#[derive(Deserialize)]
struct GateMessage<'a> {
    time: i64,
    time_ms: Option<i64>,
    id: Option<u64>,
    #[serde(default)]
    channel: &'a str,
    #[serde(default)]
    event: &'a str,
    error: Option<StreamError>,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct StreamError {
    message: String,
}

#[derive(Deserialize)]
struct SystemNotice {
    #[serde(rename = "type")]
    kind: String,
    #[serde(default)]
    msg: String,
}

#[derive(Deserialize)]
struct GateUpdate {
    t: Number,
    /// The interval and the pair, as in `1m_BTC_USDT`.
    n: String,
    o: Number,
    h: Number,
    l: Number,
    c: Number,
    /// Base volume.
    a: Number,
    /// Quote volume.
    v: Number,
    /// The bar is final.
    #[serde(default)]
    w: bool,
}

/// Open time, quote volume, close, high, low, open, base volume, and whether it is final.
#[derive(Deserialize)]
struct GateRestRow(Number, Number, Number, Number, Number, Number, Number, GateWindowState);

#[derive(Deserialize)]
enum GateWindowState {
    #[serde(rename = "true")]
    Closed,
    #[serde(rename = "false")]
    Open,
}

#[derive(Deserialize)]
struct GateError {
    label: String,
    #[serde(default)]
    message: String,
}

#[derive(Deserialize)]
struct GateListing {
    id: String,
    #[serde(default)]
    trade_status: String,
    precision: Option<u8>,
    amount_precision: Option<u8>,
}
