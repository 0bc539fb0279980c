//! Kraken spot: websocket v2, and REST candles or, beyond their twelve hours, trades.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};

use super::trades::{Quantity, TradeBar};
use super::unflagged::OpenBars;
use super::wire::{Number, Stamp, decimal_step, each_item, encode, increment, listed_in_full};
use super::*;

pub const ENTRY: VenueEntry = VenueEntry::crypto("kraken", |_| {
    Arc::new(Kraken(VenueSpec {
        name: "kraken",
        ws_url: "wss://ws.kraken.com",
        ws_path: "/v2".into(),
        rest_url: "https://api.kraken.com",
        symbols_per_connection: 500,
        connect_interval: Duration::from_secs(5),
        send_interval: Duration::from_millis(100),
        // Its answer tells the time, which heartbeats do not.
        ping: Some(r#"{"method":"ping"}"#),
        rate_limit: (1, Duration::from_secs(1)),
        query_minutes: 1440,
        is_sparse: true,
        settles_after: GRACE,
        provisional_for: Duration::from_secs(120),
        absent_after: Duration::from_secs(30),
        rounds_vwap: true,
        ..VenueSpec::default()
    }))
});

const GRACE: Duration = Duration::from_secs(5);
const OHLC_ROWS: usize = 720;
/// Less than the rows held, since a query may wait for its turn.
const OHLC_MINUTES: i64 = 700;
const TRADES_PER_PAGE: usize = 1000;

struct Kraken(VenueSpec);

impl Venue for Kraken {
    fn spec(&self) -> &VenueSpec {
        &self.0
    }

    fn spell(&self, symbol: &str) -> Result<String, String> {
        Ok(match token_parts(symbol) {
            Some((stock, quote)) => format!("{stock}x/{}", quote.to_uppercase()),
            None => modern_name(&symbol.to_uppercase()),
        })
    }

    fn would_list(&self, symbol: &str) -> bool {
        token_parts(symbol).is_none()
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::<Ohlc>::default()
    }

    /// Candles come first, while they are still within reach. A cursor is the `since` of trades.
    fn candles_request(&self, query: &CandleQuery, cursor: Option<&str>) -> RestRequest {
        let class = token_parts(&query.symbol).map_or("", |_| "&asset_class=tokenized_asset");
        let pair = format!("{}{class}", encode(&query.symbol));
        let (older, recent) = split(query);
        let path = if cursor.is_none() && !recent.is_empty() {
            let since = (recent.start - 1).start().seconds();
            format!("/0/public/OHLC?pair={pair}&interval=1&since={since}")
        } else {
            let start = just_before(older.start.start().seconds());
            let since = encode(cursor.unwrap_or(&start));
            format!("/0/public/Trades?pair={pair}&since={since}&count={TRADES_PER_PAGE}")
        };
        RestRequest { path, weight: 1, ..RestRequest::default() }
    }

    fn decode_candles(
        &self,
        query: &CandleQuery,
        reply: &Reply,
    ) -> Result<Page<Candle>, RestError> {
        let mut result = result(reply)?;
        let last = result.remove("last").map_or("null", RawValue::get);
        // The pair's key need not be the name that was sent.
        let rows = result.into_values().next().map_or("null", RawValue::get);
        match serde_json::from_str::<&str>(last) {
            Ok(last) => trades_page(query, &serde_json::from_str::<Vec<Trade>>(rows)?, last),
            Err(_) => ohlc_page(query, &serde_json::from_str::<Vec<[Number; 8]>>(rows)?),
        }
    }

    fn join_pages(&self, _: &CandleQuery, mut bars: Vec<Candle>) -> Vec<Candle> {
        bars.dedup_by(|later, earlier| {
            if later.time != earlier.time {
                return false;
            }
            let parts = TradeBar::resume(earlier).zip(TradeBar::resume(later));
            let Some((mut whole, rest)) = parts else { return false };
            whole.extend(&rest);
            *earlier = whole.candle();
            true
        });
        bars
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        Some(RestRequest {
            path: "/0/public/AssetPairs".into(),
            weight: 1,
            ..RestRequest::default()
        })
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        let mut instruments = Vec::new();
        for listing in result(reply)?.into_values() {
            let listing: KrakenListing = serde_json::from_str(listing.get())?;
            instruments.extend(listing.wsname.map(|name| Instrument {
                symbol: modern_name(&name),
                is_trading: matches!(
                    listing.status.as_deref(),
                    None | Some("online" | "limit_only")
                ),
                tick_size: listing.tick_size.as_deref().and_then(increment),
                lot_size: listing.lot_decimals.and_then(decimal_step),
                unsupported: None,
            }));
        }
        Ok(Page::last(instruments))
    }
}

/// The list has the names of websocket v1, which v2 refuses. REST takes both.
fn modern_name(pair: &str) -> String {
    let asset = |asset| match asset {
        "XBT" => "BTC",
        "XDG" => "DOGE",
        other => other,
    };
    pair.split('/').map(asset).collect::<Vec<_>>().join("/")
}

/// The stock and the quote asset of a tokenized stock, such as `AAPLx/USD`.
fn token_parts(pair: &str) -> Option<(&str, &str)> {
    let is_ticker =
        |text: &str| text.contains(char::is_uppercase) && !text.contains(char::is_lowercase);
    pair.split_once("x/").filter(|(stock, _)| is_ticker(stock))
}

/// The minutes to build from trades, and those that the candles reach.
fn split(query: &CandleQuery) -> (Span, Span) {
    let Span { start, end } = query.span;
    let horizon = (Minute::containing(query.now) - OHLC_MINUTES).min(end).max(start);
    (Span::new(start, horizon), Span::new(horizon, end))
}

/// In nanoseconds, so that it does not matter whether `since` is inclusive.
fn just_before(second: i64) -> String {
    (i128::from(second) * 1_000_000_000 - 1).to_string()
}

fn ohlc_page(query: &CandleQuery, rows: &[[Number; 8]]) -> Result<Page<Candle>, RestError> {
    let candle = |row: &[Number; 8]| {
        let [time, open, high, low, close, vwap, volume, _] = row.map(|number| number.0);
        Candle::new(Time::from_seconds(time as i64), open, high, low, close, volume)
            .with_quote_volume(vwap * volume)
    };
    let (older, recent) = split(query);
    if rows.len() >= OHLC_ROWS && candle(&rows[0]).minute() > recent.start {
        return Err(RestError::Unavailable("the candles no longer reach back that far".into()));
    }
    // The rows run on to the present. The last is unfinished, and the stream has no bar for a minute without trades.
    let mut items = Vec::from_iter(rows.iter().take(rows.len().saturating_sub(1)).map(candle));
    let covered = listed_in_full(recent, &items).filter(|_| older.is_empty());
    items.retain(|bar| bar.volume != 0.0 && recent.contains(bar.minute()));
    let next = (!older.is_empty()).then(|| just_before(older.start.start().seconds()));
    Ok(Page { covered, ..Page::new(items, next) })
}

fn trades_page(
    query: &CandleQuery,
    trades: &[Trade],
    last: &str,
) -> Result<Page<Candle>, RestError> {
    let (older, _) = split(query);
    let second = |trade: &Trade| trade.2.0 as i64;
    let mut whole = trades;
    let mut next = None;
    if let Some(newest) = trades.last().map(second)
        && trades.len() >= TRADES_PER_PAGE
        && newest < older.end.start().seconds()
    {
        // A page can end among trades of one instant, so the next takes its last second again.
        (whole, next) = match trades.partition_point(|trade| second(trade) < newest) {
            0 => (trades, Some(last.to_owned())),
            cut => (&trades[..cut], Some(just_before(newest))),
        };
    }
    let mut bars: Vec<TradeBar> = Vec::new();
    for trade in whole {
        let part = TradeBar::of_trade(Time::from_seconds(second(trade)), trade.0.0, trade.1);
        match bars.last_mut() {
            Some(bar) if bar.minute == part.minute => bar.extend(&part),
            _ if !part.minute.start().is_in_calendar() => {
                return Err(RestError::Malformed(format!("a trade at {}", part.minute)));
            }
            _ => bars.push(part),
        }
    }
    let items =
        bars.iter().filter(|bar| older.contains(bar.minute)).map(TradeBar::candle).collect();
    Ok(Page::new(items, next))
}

/// Failures come inside HTTP 200.
fn result<'a>(reply: &Reply<'a>) -> Result<BTreeMap<String, &'a RawValue>, RestError> {
    reply.check_status()?;
    let envelope: KrakenEnvelope = serde_json::from_slice(reply.body)?;
    let cause = envelope.error.join("; ");
    let says = |texts: &[&str]| texts.iter().any(|text| cause.contains(text));
    if cause.is_empty() {
        Ok(serde_json::from_str(envelope.result.map_or("null", RawValue::get))?)
    } else if says(&["Unknown asset pair"]) {
        Err(RestError::UnknownSymbol(cause))
    } else if says(&["Too many requests", "Rate limit", "Throttled"]) {
        Err(RestError::RateLimited { wait: Some(Duration::from_secs(5)) })
    } else if says(&["Invalid arguments"]) {
        Err(RestError::Refused(cause))
    } else {
        Err(RestError::Unavailable(cause))
    }
}

#[derive(Default)]
struct Ohlc {
    pairs: OpenBars,
}

impl Ohlc {
    fn on_bar(
        &mut self,
        item: &str,
        message: &KrakenMessage,
        events: &mut dyn Events,
    ) -> Result<(), BadFrame> {
        let KrakenUpdate { symbol, interval, interval_begin, open, high, low, close, volume, vwap } =
            serde_json::from_str(item)?;
        let bar = Candle::new(interval_begin.0, open.0, high.0, low.0, close.0, volume.0)
            .with_quote_volume(vwap.0 * volume.0);
        let age = message.timestamp.map_or(0, |sent| Minute::containing(sent.0) - bar.minute());
        if interval != 1 || age < -1 || bar.time != bar.minute().start() {
            return Err(BadFrame(format!(
                "a bar of {interval} minutes that opens at {}",
                bar.time
            )));
        }
        if bar.volume == 0.0 || (message.kind == Some("snapshot") && age > 0) {
            return Ok(());
        }
        self.pairs.update(&symbol, bar, events);
        Ok(())
    }

    fn on_frame(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let message: KrakenMessage = serde_json::from_str(frame)?;
        if let Some(sent) = message.timestamp.or(message.time_out) {
            events.emit(VenueEvent::Clock(sent.0));
        }
        let symbol = message.result.as_ref().map_or(&message.symbol, |result| &result.symbol);
        match (message.channel, message.method, message.error.as_deref(), symbol.as_deref()) {
            (Some("ohlc"), ..) => {
                let items = message.data.iter().copied();
                return each_item(items, |item| self.on_bar(item, &message, events));
            }
            (_, Some("subscribe"), None | Some("Already subscribed"), Some(symbol)) => {
                events.emit(VenueEvent::Subscribed(symbol));
            }
            (_, Some("subscribe"), Some(reason), Some(symbol))
                if reason.contains("Currency pair") =>
            {
                events.emit(VenueEvent::Refused { symbol, reason });
            }
            (_, _, Some(reason), _) => events.emit(VenueEvent::Notice(reason)),
            (None, None, ..) => return Err(BadFrame("neither a channel nor a reply".into())),
            _ => {}
        }
        Ok(())
    }
}

fn request(method: &str, symbols: &[Symbol]) -> Vec<String> {
    let message = |symbols: &[Symbol]| {
        let symbols: Vec<&str> = symbols.iter().map(|symbol| &**symbol).collect();
        let mut params = serde_json::json!({"channel": "ohlc", "symbol": symbols, "interval": 1});
        if method == "subscribe" {
            params["snapshot"] = false.into();
        }
        serde_json::json!({"method": method, "params": params}).to_string()
    };
    symbols.chunks(100).map(message).collect()
}

impl Conversation for Ohlc {
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        request("subscribe", symbols)
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        self.pairs.forget(symbols);
        request("unsubscribe", symbols)
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        self.on_frame(frame, events).inspect_err(|_| self.pairs.doubt())
    }

    fn settle(&mut self, now: Time, events: &mut dyn Events) {
        self.pairs.close_if_over(now - GRACE, events);
    }
}

#[derive(Deserialize)]
struct KrakenMessage<'a> {
    channel: Option<&'a str>,
    #[serde(rename = "type")]
    kind: Option<&'a str>,
    timestamp: Option<Stamp>,
    #[serde(borrow, default)]
    data: Vec<&'a RawValue>,
    method: Option<&'a str>,
    time_out: Option<Stamp>,
    result: Option<KrakenSubscription>,
    symbol: Option<String>,
    error: Option<String>,
}

#[derive(Deserialize)]
struct KrakenSubscription {
    symbol: Option<String>,
}

/// Its own `timestamp` is the bar's end, and is not read.
#[derive(Deserialize)]
struct KrakenUpdate<'a> {
    #[serde(borrow)]
    symbol: Cow<'a, str>,
    interval: u32,
    interval_begin: Stamp,
    open: Number,
    high: Number,
    low: Number,
    close: Number,
    volume: Number,
    vwap: Number,
}

#[derive(Deserialize)]
struct KrakenEnvelope<'a> {
    #[serde(default)]
    error: Vec<String>,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
}

/// Price, volume, time in seconds and four unused items.
#[derive(Deserialize)]
struct Trade(Number, Quantity, Number, IgnoredAny, IgnoredAny, IgnoredAny, IgnoredAny);

#[derive(Deserialize)]
struct KrakenListing {
    wsname: Option<String>,
    status: Option<String>,
    tick_size: Option<String>,
    lot_decimals: Option<u8>,
}
