//! OKX v5, spot and perpetual swaps.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use vwapd_core::market::{Candle, Minute, Symbol, Time};

use super::wire::{Number, encode, increment};
use super::*;

pub const ENTRY: VenueEntry = VenueEntry::crypto("okx", |_| {
    Arc::new(Okx(VenueSpec {
        name: "okx",
        ws_url: "wss://ws.okx.com",
        ws_path: "/ws/v5/business".into(),
        rest_url: "https://www.okx.com",
        // Even one at a time, these stay within the 480 requests that a connection has each hour.
        symbols_per_connection: 300,
        connect_interval: Duration::from_millis(500),
        send_interval: Duration::from_millis(100),
        ping: Some("ping"),
        rate_limit: (32, RATE_WINDOW),
        query_minutes: 300,
        search_minutes: super::protocol::HALF_A_YEAR,
        is_sparse: false,
        settles_after: Duration::from_secs(5),
        absent_after: Duration::from_secs(120),
        ..VenueSpec::default()
    }))
});

const CHANNEL: &str = "candle1m";
const RATE_WINDOW: Duration = Duration::from_secs(2);
/// `/candles` holds 1440 bars. The margin covers a query that waits for its turn.
const RECENT_MINUTES: i64 = 1380;
/// What a page holds where the limit of 300 is not honoured.
const SHORTEST_FULL_PAGE: usize = 100;
/// Bars this far behind the newest of their frame are a replay.
const REPLAY_MINUTES: i64 = 5;

struct Okx(VenueSpec);

impl Venue for Okx {
    fn spec(&self) -> &VenueSpec {
        &self.0
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::new(OkxCandles)
    }

    fn candles_request(&self, query: &CandleQuery, cursor: Option<&str>) -> RestRequest {
        let is_recent = Minute::containing(query.now) - query.span.start < RECENT_MINUTES;
        let (endpoint, weight) = if is_recent { ("candles", 1) } else { ("history-candles", 2) };
        // `after` means older than and `before` newer than. Both are exclusive.
        let end = query.span.end.start().millis().to_string();
        let path = format!(
            "/api/v5/market/{endpoint}?instId={}&bar=1m&before={}&after={}&limit=300",
            encode(&query.symbol),
            query.span.start.start().millis() - 1,
            encode(cursor.unwrap_or(&end)),
        );
        RestRequest { path, weight, ..RestRequest::default() }
    }

    fn decode_candles(
        &self,
        query: &CandleQuery,
        reply: &Reply,
    ) -> Result<Page<Candle>, RestError> {
        let rows: Vec<OkxRow> = data(reply)?;
        let oldest = rows.iter().map(OkxRow::time).min();
        let next = oldest
            .filter(|oldest| rows.len() >= SHORTEST_FULL_PAGE && *oldest > query.span.start.start())
            .map(|oldest| oldest.millis().to_string());
        let items = rows.iter().filter_map(|row| row.final_candle(&query.symbol)).collect();
        Ok(Page::new(items, next))
    }

    fn instruments_request(&self, cursor: Option<&str>) -> Option<RestRequest> {
        let path = format!("/api/v5/public/instruments?instType={}", cursor.unwrap_or("SPOT"));
        Some(RestRequest { path, weight: 2, ..RestRequest::default() })
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        let listings: Vec<OkxListing> = data(reply)?;
        let is_spot = listings.first().is_some_and(|listing| listing.inst_type == "SPOT");
        let instrument = |listing: OkxListing| Instrument {
            is_trading: listing.state == "live",
            tick_size: increment(&listing.tick_sz),
            lot_size: listing.lot_size(),
            symbol: listing.inst_id,
            unsupported: None,
        };
        let items = listings.into_iter().map(instrument).collect();
        Ok(Page::new(items, is_spot.then(|| "SWAP".into())))
    }
}

/// The code in the body says more than the status: failures come inside 200, time-outs as 400.
fn data<T: DeserializeOwned>(reply: &Reply) -> Result<Vec<T>, RestError> {
    if let Ok(OkxOutcome { code, msg }) = serde_json::from_slice(reply.body) {
        let cause = format!("{msg} (code {code})");
        match code.as_str() {
            "0" => {}
            "51001" => return Err(RestError::UnknownSymbol(cause)),
            "50011" => return Err(RestError::RateLimited { wait: Some(RATE_WINDOW) }),
            "51000" | "50014" => return Err(RestError::Refused(cause)),
            "50004" => return Err(RestError::Unavailable(cause)),
            _ => return reply.check_status().and(Err(RestError::Unavailable(cause))),
        }
    }
    reply.check_status()?;
    Ok(serde_json::from_slice::<Data<T>>(reply.body)?.data)
}

struct OkxCandles;

fn request(op: &str, symbols: &[Symbol]) -> Vec<String> {
    let arg = |symbol: &Symbol| serde_json::json!({"channel": CHANNEL, "instId": &**symbol});
    let message = |symbols: &[Symbol]| {
        let args: Vec<_> = symbols.iter().map(arg).collect();
        serde_json::json!({"op": op, "args": args}).to_string()
    };
    symbols.chunks(100).map(message).collect()
}

impl Conversation for OkxCandles {
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        request("subscribe", symbols)
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        request("unsubscribe", symbols)
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        if frame == "pong" {
            return Ok(());
        }
        let OkxMessage { event, arg, data, code, msg } = serde_json::from_str(frame)?;
        match (event, arg) {
            (None, Some(arg)) if arg.channel == CHANNEL => {
                let newest = data.iter().map(|row| Minute::containing(row.time())).max();
                let is_fresh = |bar: &Candle| newest <= Some(bar.minute() + REPLAY_MINUTES);
                let bars = data.iter().filter_map(|row| row.final_candle(&arg.inst_id));
                bars.filter(is_fresh)
                    .for_each(|bar| events.emit(VenueEvent::Bar(&arg.inst_id, bar)));
            }
            (None, _) => return Err(BadFrame("neither 1-minute bars nor an event".into())),
            (Some("subscribe"), Some(arg)) if arg.channel == CHANNEL => {
                events.emit(VenueEvent::Subscribed(&arg.inst_id));
            }
            (Some("notice"), _) if code == "64008" => {
                events.emit(VenueEvent::Close(Closing::Renew, &msg))
            }
            (Some("error" | "notice"), _) => match named_instrument(&msg) {
                Some(symbol) if code == "60018" => {
                    events.emit(VenueEvent::Refused { symbol, reason: &msg });
                }
                _ => events.emit(VenueEvent::Notice(&format!("{msg} (code {code})"))),
            },
            (Some(_), _) => {}
        }
        Ok(())
    }
}

/// A refusal names its instrument only within its text.
fn named_instrument(text: &str) -> Option<&str> {
    text.split_once("instId:")?.1.split([' ', ',']).next()
}

#[derive(Deserialize)]
struct OkxMessage<'a> {
    event: Option<&'a str>,
    #[serde(borrow)]
    arg: Option<Arg<'a>>,
    #[serde(default)]
    data: Vec<OkxRow>,
    #[serde(default)]
    code: String,
    #[serde(default)]
    msg: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Arg<'a> {
    channel: &'a str,
    #[serde(borrow, default)]
    inst_id: Cow<'a, str>,
}

#[derive(Deserialize)]
struct OkxRow([Number; 9]);

impl OkxRow {
    fn time(&self) -> Time {
        Time::from_millis(self.0[0].0 as i64)
    }

    fn final_candle(&self, symbol: &str) -> Option<Candle> {
        let [_, open, high, low, close, amount, currency, quote, confirm] =
            self.0.map(|number| number.0);
        // A derivative's name has a third part, and its first volume counts contracts.
        let volume = if symbol.matches('-').count() > 1 { currency } else { amount };
        let candle = Candle::new(self.time(), open, high, low, close, volume);
        (confirm == 1.0).then(|| candle.with_quote_volume(quote))
    }
}

#[derive(Deserialize)]
struct OkxOutcome {
    code: String,
    #[serde(default)]
    msg: String,
}

#[derive(Deserialize)]
struct Data<T> {
    data: Vec<T>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct OkxListing {
    inst_id: String,
    inst_type: String,
    state: String,
    tick_sz: String,
    lot_sz: String,
    ct_val: String,
    ct_type: String,
}

impl OkxListing {
    fn lot_size(&self) -> Option<f64> {
        let lot = increment(&self.lot_sz)?;
        match self.ct_type.as_str() {
            "" => Some(lot),
            // Rounded to twelve digits, so that 0.1 times 0.1 is 0.01.
            "linear" => increment(&format!("{:.11e}", lot * increment(&self.ct_val)?)),
            // An inverse contract is worth a fixed sum of money, not of the base asset.
            _ => None,
        }
    }
}
