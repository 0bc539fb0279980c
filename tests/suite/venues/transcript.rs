//! Drives a venue without sockets, and writes down what it says.

use std::collections::BTreeSet;
use std::sync::Arc;

use vwapd::internal::net::Secret;
use vwapd::internal::venue::*;
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span, Symbol};

use super::dialects::{KEY, SECRET};
use crate::support::exchange::time;

pub fn venue(name: &str) -> Arc<dyn Venue> {
    venue_on(name, None)
}

pub fn venue_on(name: &str, data_feed: Option<&str>) -> Arc<dyn Venue> {
    let credentials = Credentials { key: Secret::new(KEY), secret: Secret::new(SECRET) };
    let options =
        VenueOptions { credentials, data_feed: data_feed.map(String::from), ..Default::default() };
    (find_venue(name).unwrap().build)(&options)
}

/// For `minutes` from `start`, asked as they end.
pub fn query(symbol: &str, start: Time, minutes: i64) -> CandleQuery {
    let span = Span::new(Minute::containing(start), Minute::containing(start) + minutes);
    CandleQuery { symbol: symbol.into(), span, now: span.end.start(), attempt: 0 }
}

pub fn decode(
    name: &str,
    query: &CandleQuery,
    status: u16,
    body: &str,
) -> Result<Page<Candle>, RestError> {
    venue(name).decode_candles(query, &Reply { status, body: body.as_bytes() })
}

/// The hour and minute in UTC.
fn clock(time: Time) -> String {
    time.to_string().chars().skip(11).take(5).collect()
}

fn clocks(span: &Span) -> String {
    format!("{} to {}", clock(span.start.start()), clock(span.end.start()))
}

/// Time, open, high, low, close and volume exactly, and the quote volume to the cent.
pub fn describe(bar: &Candle) -> String {
    let Candle { open, high, low, close, volume, .. } = bar;
    let quote = bar.quote_volume.map(|quote| format!(" {quote:.2}")).unwrap_or_default();
    format!("{} {open} {high} {low} {close} {volume}{quote}", clock(bar.time))
}

pub struct Transcript {
    conversation: Box<dyn Conversation>,
    /// The messages that subscribed.
    pub requests: Vec<String>,
    pub clock: Option<Time>,
    /// The minutes that have had trades.
    pub traded: BTreeSet<String>,
    /// The spans that the stream has shown to have had none.
    pub silent: Vec<String>,
}

impl Transcript {
    pub fn new(name: &str, symbols: &[impl AsRef<str>]) -> Self {
        let mut conversation = venue(name).conversation();
        let symbols: Vec<Symbol> = symbols.iter().map(|symbol| symbol.as_ref().into()).collect();
        Self {
            requests: conversation.subscribe(&symbols),
            conversation,
            clock: None,
            traded: BTreeSet::new(),
            silent: Vec::new(),
        }
    }

    /// The events of these frames, one a line.
    pub fn hear(&mut self, frames: &str) -> Vec<String> {
        let mut lines = Vec::new();
        for frame in frames.lines() {
            let mut note = |event: VenueEvent<'_>| match event {
                VenueEvent::Clock(time) => self.clock = Some(time),
                VenueEvent::Traded(_, minute) => drop(self.traded.insert(clock(minute.start()))),
                VenueEvent::Silent(..) => self.silent.push(line(&event)),
                event => lines.push(line(&event)),
            };
            if self.conversation.decode(frame, &mut note).is_err() {
                lines.push("bad frame".into());
            }
        }
        lines
    }

    pub fn settle(&mut self, now: &str) -> Vec<String> {
        let mut lines = Vec::new();
        self.conversation.settle(time(now), &mut |event: VenueEvent<'_>| lines.push(line(&event)));
        lines
    }
}

fn line(event: &VenueEvent) -> String {
    match event {
        VenueEvent::Ready => "ready".into(),
        VenueEvent::Send(text) => format!("send {text}"),
        VenueEvent::Subscribed(symbol) => format!("subscribed {symbol}"),
        VenueEvent::Refused { symbol, .. } => format!("refused {symbol}"),
        VenueEvent::Clock(time) => format!("clock {time}"),
        VenueEvent::Bar(symbol, bar) => format!("bar {symbol} {}", describe(bar)),
        VenueEvent::Provisional(symbol, bar) => format!("provisional {symbol} {}", describe(bar)),
        VenueEvent::Unchecked(symbol, minute) => {
            format!("unchecked {symbol} {}", clock(minute.start()))
        }
        VenueEvent::Silent(symbol, span) => format!("silent {symbol} {}", clocks(span)),
        VenueEvent::Doubt(symbol, span) => format!("doubt {symbol} {}", clocks(span)),
        VenueEvent::Traded(symbol, minute) => format!("traded {symbol} {minute}"),
        VenueEvent::Through(until) => format!("through {}", clock(until.start())),
        VenueEvent::Notice(_) => "notice".into(),
        VenueEvent::Close(closing, _) => format!("close {closing:?}"),
    }
}

pub const NOTHING: [&str; 0] = [];
