//! Hyperliquid's perpetuals. No bar is flagged final, none has a quote volume, and REST is by POST.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use vwapd_core::market::{Candle, Symbol, Time};

use super::unflagged::OpenBars;
use super::wire::{Number, decimal_step, each_item, listed_in_full};
use super::*;

pub const ENTRY: VenueEntry = VenueEntry::crypto("hyperliquid", |_| {
    Arc::new(Hyperliquid(VenueSpec {
        name: "hyperliquid",
        ws_url: "wss://api.hyperliquid.xyz",
        ws_path: "/ws".into(),
        rest_url: "https://api.hyperliquid.xyz",
        // An address has 1,000 subscriptions, 30 connects a minute and 2,000 messages a minute.
        symbols_per_connection: 1000,
        connect_interval: Duration::from_millis(2500),
        send_interval: Duration::from_millis(40),
        ping: Some(r#"{"method":"ping"}"#),
        // Connections have been seen to expire after 167 to 181 minutes.
        lifetime: Some(Duration::from_mins(150)),
        // Of 1,200.
        rate_limit: (960, Duration::from_secs(60)),
        query_minutes: 1440,
        // Of 5,000 bars, since a query may wait for its turn.
        history: Some(Duration::from_mins(4950)),
        is_sparse: true,
        settles_after: GRACE,
        absent_after: Duration::from_secs(60),
        ..VenueSpec::default()
    }))
});

const GRACE: Duration = Duration::from_secs(5);
const REQUEST_WEIGHT: u32 = 20;
/// So many bars of a reply cost one more.
const BARS_PER_WEIGHT: u64 = 60;
/// A price has at most this many decimals, less those of a size.
const PRICE_DECIMALS: u8 = 6;
const GREETING: &str = "Websocket connection established.";

struct Hyperliquid(VenueSpec);

impl Venue for Hyperliquid {
    fn spec(&self) -> &VenueSpec {
        &self.0
    }

    /// Names are in capitals, but for the `k` of coins that trade by the thousand, as in `kPEPE`.
    fn spell(&self, symbol: &str) -> Result<String, String> {
        if symbol.contains([':', '/', '@']) {
            return Err("only the main exchange's perpetuals are read, by coin, as in BTC".into());
        }
        let is_thousands =
            symbol.strip_prefix('k').is_some_and(|coin| !coin.contains(char::is_lowercase));
        Ok(if is_thousands { symbol.into() } else { symbol.to_uppercase() })
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::<HyperliquidCandles>::default()
    }

    fn candles_request(&self, query: &CandleQuery, _cursor: Option<&str>) -> RestRequest {
        let range = json!({
            "coin": &*query.symbol,
            "interval": "1m",
            "startTime": query.span.start.start().millis(),
            "endTime": query.span.end.start().millis() - 1,
        });
        let extra = query.span.len().unsigned_abs().div_ceil(BARS_PER_WEIGHT) as u32;
        info(&json!({"type": "candleSnapshot", "req": range}), REQUEST_WEIGHT + extra)
    }

    fn decode_candles(
        &self,
        query: &CandleQuery,
        reply: &Reply,
    ) -> Result<Page<Candle>, RestError> {
        if (reply.status, reply.body) == (500, b"null") {
            let cause =
                "HTTP 500, which is also the answer for a coin that the venue does not know";
            return Err(RestError::Unavailable(cause.into()));
        }
        reply.check_status()?;
        let bars: Vec<HyperliquidBar> = serde_json::from_slice(reply.body)?;
        if bars.iter().any(|bar| bar.s != *query.symbol || bar.i != "1m") {
            return Err(RestError::Malformed("it has bars of another coin or interval".into()));
        }
        let mut items = Vec::from_iter(bars.iter().map(HyperliquidBar::candle));
        let covered = listed_in_full(query.span, &items);
        // The stream has no bar for a minute without trades.
        items.retain(|bar| bar.volume != 0.0);
        Ok(Page { covered, ..Page::last(items) })
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        Some(info(&json!({"type": "meta"}), REQUEST_WEIGHT))
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        reply.check_status()?;
        let meta: Meta = serde_json::from_slice(reply.body)?;
        let instrument = |listing: HyperliquidListing| Instrument {
            symbol: listing.name,
            is_trading: !listing.is_delisted,
            tick_size: decimal_step(PRICE_DECIMALS.saturating_sub(listing.sz_decimals)),
            lot_size: decimal_step(listing.sz_decimals),
            unsupported: None,
        };
        Ok(Page::last(meta.universe.into_iter().map(instrument).collect()))
    }
}

fn info(body: &serde_json::Value, weight: u32) -> RestRequest {
    RestRequest {
        path: "/info".into(),
        body: Some(body.to_string()),
        weight,
        ..RestRequest::default()
    }
}

#[derive(Default)]
struct HyperliquidCandles {
    coins: OpenBars,
}

impl HyperliquidCandles {
    fn on_bar(&mut self, item: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let bar: HyperliquidBar = serde_json::from_str(item)?;
        let candle = bar.candle();
        if bar.i != "1m" || !candle.time.is_in_calendar() || candle.time != candle.minute().start()
        {
            return Err(BadFrame(format!("a bar of interval {:?} that opens at {}", bar.i, bar.t)));
        }
        if candle.volume != 0.0 {
            self.coins.update(&bar.s, candle, events);
        }
        Ok(())
    }

    fn on_frame(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        if frame == GREETING {
            return Ok(());
        }
        let message: HyperliquidMessage = serde_json::from_str(frame)?;
        let data = message.data.map_or("null", RawValue::get);
        match message.channel {
            // The documents show a list, and recordings a single bar.
            "candle" if data.starts_with('[') => {
                let items: Vec<&RawValue> = serde_json::from_str(data)?;
                each_item(items, |item| self.on_bar(item, events))?;
            }
            "candle" => self.on_bar(data, events)?,
            "subscriptionResponse" => {
                let Confirmation { method, subscription } = serde_json::from_str(data)?;
                if method == "subscribe" {
                    events.emit(VenueEvent::Subscribed(&subscription.coin));
                }
            }
            "error" => on_error(&serde_json::from_str::<String>(data)?, events),
            _ => {}
        }
        Ok(())
    }
}

/// The text ends with the subscription that it is about, if there is one.
fn on_error(text: &str, events: &mut dyn Events) {
    let about = text.find('{').and_then(|at| serde_json::from_str::<Topic>(&text[at..]).ok());
    events.emit(match &about {
        Some(topic) if text.starts_with("Already subscribed") => {
            VenueEvent::Subscribed(&topic.coin)
        }
        Some(topic) if text.starts_with("Invalid subscription") => {
            VenueEvent::Refused { symbol: &topic.coin, reason: text }
        }
        _ => VenueEvent::Notice(text),
    });
}

/// A message names one coin. One that the venue does not list ends the connection.
fn requests(method: &str, coins: &[Symbol]) -> Vec<String> {
    let message = |coin: &Symbol| {
        let topic = json!({"type": "candle", "coin": &**coin, "interval": "1m"});
        json!({"method": method, "subscription": topic}).to_string()
    };
    coins.iter().map(message).collect()
}

impl Conversation for HyperliquidCandles {
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        requests("subscribe", symbols)
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        self.coins.forget(symbols);
        requests("unsubscribe", symbols)
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        self.on_frame(frame, events).inspect_err(|_| self.coins.doubt())
    }

    fn settle(&mut self, now: Time, events: &mut dyn Events) {
        self.coins.close_if_over(now - GRACE, events);
    }
}

#[derive(Deserialize)]
struct HyperliquidMessage<'a> {
    channel: &'a str,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Confirmation {
    method: String,
    subscription: Topic,
}

#[derive(Deserialize)]
struct Topic {
    coin: String,
}

#[derive(Deserialize)]
struct HyperliquidBar<'a> {
    t: i64,
    s: String,
    i: &'a str,
    o: Number,
    h: Number,
    l: Number,
    c: Number,
    v: Number,
}

impl HyperliquidBar<'_> {
    const fn candle(&self) -> Candle {
        Candle::new(Time::from_millis(self.t), self.o.0, self.h.0, self.l.0, self.c.0, self.v.0)
    }
}

#[derive(Deserialize)]
struct Meta {
    universe: Vec<HyperliquidListing>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct HyperliquidListing {
    name: String,
    sz_decimals: u8,
    #[serde(default)]
    is_delisted: bool,
}
