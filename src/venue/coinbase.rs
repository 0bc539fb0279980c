//! Coinbase Exchange. It streams no 1-minute bars, so they are built from its numbered trades.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};

use super::trades::{Quantity, TradeBar};
use super::wire::{Number, Stamp, encode, increment};
use super::*;

pub const ENTRY: VenueEntry = VenueEntry::crypto("coinbase", |_| {
    Arc::new(Coinbase(VenueSpec {
        name: "coinbase",
        ws_url: "wss://ws-feed.exchange.coinbase.com",
        ws_path: "/".into(),
        rest_url: "https://api.exchange.coinbase.com",
        symbols_per_connection: 100,
        connect_interval: Duration::from_millis(500),
        send_interval: Duration::from_millis(150),
        rate_limit: (8, Duration::from_secs(1)),
        // Of 300, since the bounds are widened by up to a minute each.
        query_minutes: 298,
        is_sparse: true,
        settles_after: SETTLES_AFTER,
        provisional_for: Duration::from_secs(120),
        // Recent candles can be missing for some minutes.
        absent_after: Duration::from_secs(600),
        ..VenueSpec::default()
    }))
});

const SETTLES_AFTER: Duration = Duration::from_secs(5);
/// How long after a minute's end a heartbeat proves that it will have no more trades.
const GRACE: Duration = Duration::from_secs(1);
/// How far back a doubt reaches. Older minutes were doubted as they ended, or precede the subscription.
const DOUBT_MINUTES: i64 = 30;
/// How far back the stream vouches for silence. REST needs no wait to prove older minutes quiet.
const SILENT_MINUTES: i64 = 30;

struct Coinbase(VenueSpec);

impl Venue for Coinbase {
    fn spec(&self) -> &VenueSpec {
        &self.0
    }

    fn conversation(&self) -> Box<dyn Conversation> {
        Box::<Matches>::default()
    }

    fn candles_request(&self, query: &CandleQuery, _cursor: Option<&str>) -> RestRequest {
        // Replies are cached by URL for five minutes. Other seconds select the same bars.
        let path = format!(
            "/products/{}/candles?granularity=60&start={}&end={}",
            encode(&query.symbol),
            query.span.start.start().seconds() - query.now.seconds().rem_euclid(60),
            query.span.last().start().seconds() + i64::from(query.attempt % 60),
        );
        RestRequest { path, weight: 1, ..RestRequest::default() }
    }

    fn decode_candles(&self, _: &CandleQuery, reply: &Reply) -> Result<Page<Candle>, RestError> {
        if reply.status == 404
            && serde_json::from_slice::<CoinbaseError>(reply.body)
                .is_ok_and(|failure| failure.message == "NotFound")
        {
            return Err(RestError::UnknownSymbol("NotFound".into()));
        }
        reply.check_status()?;
        let rows: Vec<[Number; 6]> = serde_json::from_slice(reply.body)?;
        let candle = |[time, low, high, open, close, volume]: [Number; 6]| {
            Candle::new(Time::from_seconds(time.0 as i64), open.0, high.0, low.0, close.0, volume.0)
        };
        Ok(Page::last(rows.into_iter().map(candle).collect()))
    }

    fn instruments_request(&self, _cursor: Option<&str>) -> Option<RestRequest> {
        Some(RestRequest { path: "/products".into(), weight: 1, ..RestRequest::default() })
    }

    fn decode_instruments(&self, reply: &Reply) -> Result<Page<Instrument>, RestError> {
        reply.check_status()?;
        let listings: Vec<CoinbaseListing> = serde_json::from_slice(reply.body)?;
        let instrument = |listing: CoinbaseListing| Instrument {
            is_trading: listing.status == "online" && listing.trading_disabled != Some(true),
            tick_size: listing.quote_increment.as_deref().and_then(increment),
            lot_size: listing.base_increment.as_deref().and_then(increment),
            symbol: listing.id,
            unsupported: None,
        };
        Ok(Page::last(listings.into_iter().map(instrument).collect()))
    }
}

/// One product's trades since a known one. A bar is given only for a minute with none missing.
struct Tape {
    last_id: u64,
    /// The number that the last heartbeat gave.
    announced_id: u64,
    /// Every trade up to this time has been seen or doubted.
    seen_until: Time,
    /// The first minute of which no trade was missed.
    whole_from: Minute,
    /// The first minute after the last trade that has not been reported as silent.
    silent_from: Minute,
    open: Option<TradeBar>,
    closed: Option<TradeBar>,
}

impl Tape {
    /// The minute of `time` may have had trades that were not seen.
    fn after(last_id: u64, time: Time) -> Self {
        let whole_from = Minute::containing(time) + 1;
        Self {
            last_id,
            announced_id: last_id,
            seen_until: time,
            whole_from,
            silent_from: whole_from,
            open: None,
            closed: None,
        }
    }

    fn doubt_until(&self, end: Minute) -> Span {
        Span::new(Minute::containing(self.seen_until).max(end - DOUBT_MINUTES).min(end - 1), end)
    }

    fn skip_to(&mut self, symbol: &str, id: u64, time: Time, events: &mut dyn Events) {
        let mut doubted = self.doubt_until(Minute::containing(time) + 1);
        doubted.start = self.open.map_or(doubted.start, |bar| bar.minute.min(doubted.start));
        events.emit(VenueEvent::Doubt(symbol, doubted));
        *self = Self::after(id, time);
    }

    /// Every trade before `minute` has been seen, so the open bar is final, and the minutes after
    /// the last trade had none. That trade may be the `last_match` from before the subscription.
    fn close_before(&mut self, symbol: &str, minute: Minute, events: &mut dyn Events) {
        if let Some(bar) = self.open.take_if(|bar| bar.minute < minute) {
            events.emit(VenueEvent::Bar(symbol, bar.candle()));
            self.closed = Some(bar);
        }
        if self.silent_from < minute {
            let start = self.silent_from.max(minute - SILENT_MINUTES);
            events.emit(VenueEvent::Silent(symbol, Span::new(start, minute)));
            self.silent_from = minute;
        }
    }

    fn on_trade(
        &mut self,
        symbol: &str,
        id: u64,
        time: Time,
        trade: TradeBar,
        events: &mut dyn Events,
    ) {
        match id.saturating_sub(self.last_id) {
            0 => return,
            1 => self.last_id = id,
            _ => return self.skip_to(symbol, id, time, events),
        }
        let is_late = trade.minute < Minute::containing(self.seen_until);
        self.seen_until = self.seen_until.max(time);
        self.close_before(symbol, trade.minute, events);
        self.silent_from = self.silent_from.max(trade.minute + 1);
        match (&mut self.open, &mut self.closed) {
            (Some(bar), _) if bar.minute == trade.minute => bar.extend(&trade),
            (_, Some(bar)) if bar.minute == trade.minute => {
                bar.extend(&trade);
                events.emit(VenueEvent::Bar(symbol, bar.candle()));
            }
            _ if is_late => events.emit(VenueEvent::Doubt(symbol, Span::single(trade.minute))),
            _ if trade.minute < self.whole_from => {}
            _ => self.open = Some(trade),
        }
    }

    fn on_heartbeat(&mut self, symbol: &str, id: u64, time: Time, events: &mut dyn Events) {
        // A heartbeat can overtake its trade, so a trade is lost only if the next one still lacks it.
        if std::mem::replace(&mut self.announced_id, id) > self.last_id {
            return self.skip_to(symbol, id.max(self.last_id), time, events);
        }
        if id > self.last_id {
            return;
        }
        self.seen_until = self.seen_until.max(time - GRACE);
        self.close_before(symbol, Minute::containing(time - GRACE), events);
    }
}

#[derive(Default)]
struct Matches {
    unconfirmed: BTreeSet<Symbol>,
    /// Each product asked for. Data can come before the confirmation.
    tapes: HashMap<Symbol, Option<Tape>>,
}

fn request<'a>(kind: &str, symbols: impl IntoIterator<Item = &'a Symbol>) -> String {
    let products: Vec<&str> = symbols.into_iter().map(|symbol| &**symbol).collect();
    serde_json::json!({"type": kind, "product_ids": products, "channels": ["matches", "heartbeat"]})
        .to_string()
}

impl Matches {
    fn on_tape(
        &mut self,
        message: &CoinbaseMessage,
        events: &mut dyn Events,
    ) -> Result<(), BadFrame> {
        let incomplete = || BadFrame(format!("a {} that lacks a field", message.kind));
        let id = message.trade_id.or(message.last_trade_id).ok_or_else(incomplete)?;
        let Stamp(time) = message.time.ok_or_else(incomplete)?;
        let symbol = &*message.product_id;
        // `last_match` is a replay, and tells where the numbers start and when the last trade was.
        let is_live = message.kind != "last_match";
        if is_live {
            events.emit(VenueEvent::Clock(time));
        }
        let tape = self.tapes.get_mut(symbol);
        let minute = Minute::containing(time);
        let open = tape.as_ref().and_then(|tape| tape.as_ref()?.open);
        if message.kind != "heartbeat" && open.is_none_or(|bar| bar.minute != minute) {
            events.emit(VenueEvent::Traded(symbol, minute));
        }
        match tape {
            Some(unstarted @ None) => {
                *unstarted = Some(Tape::after(id, time));
                if is_live {
                    events.emit(VenueEvent::Doubt(symbol, Span::single(minute)));
                }
            }
            Some(Some(tape)) if message.kind == "heartbeat" => {
                tape.on_heartbeat(symbol, id, time, events);
            }
            Some(Some(tape)) if is_live => {
                let price = message.price.filter(|price| price.0 > 0.0);
                let (price, size) = price.zip(message.size).ok_or_else(incomplete)?;
                tape.on_trade(symbol, id, time, TradeBar::of_trade(time, price.0, size), events);
            }
            _ => {}
        }
        Ok(())
    }

    fn on_error(&mut self, message: &CoinbaseMessage, events: &mut dyn Events) {
        let reason = &message.reason;
        let Some(symbol) = reason.split(' ').find_map(|word| self.unconfirmed.take(word)) else {
            return events.emit(VenueEvent::Notice(&format!("{} {reason}", message.message)));
        };
        self.tapes.remove(&symbol);
        events.emit(VenueEvent::Refused { symbol: &symbol, reason });
        // The others may have failed with it, and without any the socket is closed in 5 seconds.
        if !self.unconfirmed.is_empty() {
            events.emit(VenueEvent::Send(request("subscribe", &self.unconfirmed)));
        }
    }
}

impl Conversation for Matches {
    fn subscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        for symbol in symbols {
            self.unconfirmed.insert(symbol.clone());
            self.tapes.entry(symbol.clone()).or_default();
        }
        symbols.chunks(100).map(|symbols| request("subscribe", symbols)).collect()
    }

    fn unsubscribe(&mut self, symbols: &[Symbol]) -> Vec<String> {
        for symbol in symbols {
            self.unconfirmed.remove(symbol);
            self.tapes.remove(symbol);
        }
        symbols.chunks(100).map(|symbols| request("unsubscribe", symbols)).collect()
    }

    fn decode(&mut self, frame: &str, events: &mut dyn Events) -> Result<(), BadFrame> {
        let message: CoinbaseMessage = serde_json::from_str(frame)?;
        match message.kind {
            "match" | "last_match" | "heartbeat" => self.on_tape(&message, events)?,
            "subscriptions" => {
                let matches = message.channels.iter().filter(|channel| channel.name == "matches");
                for product in matches.flat_map(|channel| &channel.product_ids) {
                    if self.unconfirmed.remove(product.as_str()) {
                        events.emit(VenueEvent::Subscribed(product));
                    }
                }
            }
            "error" => self.on_error(&message, events),
            _ => {}
        }
        Ok(())
    }

    /// Silence proves nothing for a product whose heartbeat has not passed the minute's end.
    fn settle(&mut self, now: Time, events: &mut dyn Events) {
        let end = Minute::containing(now - SETTLES_AFTER);
        for (symbol, tape) in &self.tapes {
            match tape {
                Some(tape) if tape.seen_until >= end.start() => {}
                Some(tape) => events.emit(VenueEvent::Doubt(symbol, tape.doubt_until(end))),
                None if self.unconfirmed.contains(symbol) => {}
                None => events.emit(VenueEvent::Doubt(symbol, Span::new(end - DOUBT_MINUTES, end))),
            }
        }
    }
}

#[derive(Deserialize)]
struct CoinbaseMessage<'a> {
    #[serde(rename = "type")]
    kind: &'a str,
    #[serde(borrow, default)]
    product_id: Cow<'a, str>,
    trade_id: Option<u64>,
    last_trade_id: Option<u64>,
    time: Option<Stamp>,
    price: Option<Number>,
    size: Option<Quantity>,
    #[serde(default)]
    channels: Vec<Channel>,
    #[serde(default)]
    message: String,
    #[serde(default)]
    reason: String,
}

#[derive(Deserialize)]
struct Channel {
    name: String,
    #[serde(default)]
    product_ids: Vec<String>,
}

#[derive(Deserialize)]
struct CoinbaseError {
    message: String,
}

#[derive(Deserialize)]
struct CoinbaseListing {
    id: String,
    status: String,
    trading_disabled: Option<bool>,
    quote_increment: Option<String>,
    base_increment: Option<String>,
}
