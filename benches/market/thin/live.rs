//! This file makes a venue's mock behave as the venue does in real time.
//!
//! The tests' mocks repeat every open bar whenever the clock moves, and their REST is never behind.
//! Both would make it easier to be complete than a real venue does.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use vwapd::internal::mock::{
    Exchange, HttpReply, HttpRequest, MockProtocol, Peer, Subscriber, View,
};
use vwapd_core::market::{Candle, Time};

use crate::dialects::dialect_of;

/// The interval at which the exchange's clock follows the real time.
const CLOCK_STEP: Duration = Duration::from_millis(100);
/// How far REST is behind the stream.
const REST_LAG: Duration = Duration::from_secs(2);
const COINBASE_REST_LAG: Duration = Duration::from_secs(60);

/// Runs the exchange's clock in real time, for ever. Trades and heartbeats are streamed once a
/// second.
pub async fn run_clock(exchange: &Exchange) {
    let first = exchange.now();
    let started = Instant::now();
    loop {
        tokio::time::sleep(CLOCK_STEP).await;
        let now = first + started.elapsed();
        if now.seconds() > exchange.now().seconds() {
            exchange.advance_to(now).await;
        } else {
            exchange.skip_to(now);
        }
    }
}

/// A venue's dialect whose REST lags, and whose stream updates a bar only after a trade.
pub struct LiveVenue {
    name: &'static str,
    dialect: Box<dyn MockProtocol>,
}

impl LiveVenue {
    pub fn new(name: &'static str) -> Self {
        Self { name, dialect: dialect_of(name) }
    }
}

impl MockProtocol for LiveVenue {
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply> {
        let peer = self.dialect.connect(request, view)?;
        // Coinbase streams the trades themselves, so it has no bar to repeat.
        if self.name == "coinbase" {
            return Ok(peer);
        }
        Ok(Box::new(LiveStream {
            peer,
            has_final_frames: !matches!(self.name, "kraken" | "hyperliquid"),
            opened: view.now,
            last_trades: HashMap::new(),
        }))
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let lag = if self.name == "coinbase" { COINBASE_REST_LAG } else { REST_LAG };
        self.dialect.rest(request, &view.earlier(lag))
    }
}

/// A connection that leaves out the updates that follow no trade.
struct LiveStream {
    peer: Box<dyn Peer>,
    /// Whether the venue sends every bar once more when the bar is final.
    has_final_frames: bool,
    opened: Time,
    /// The time of each symbol's last trade that an update has included.
    last_trades: HashMap<String, Time>,
}

impl LiveStream {
    /// Returns whether `bar` has a trade that no update has included, and notes that trade as sent.
    fn take_new_trade(&mut self, symbol: &str, bar: &Candle, view: &View) -> bool {
        let until = view.now.min(bar.minute().end() - Duration::from_millis(1));
        let trades = view.market.trades(symbol, bar.time.max(self.opened), until);
        let Some(last) = trades.and_then(<[_]>::last) else { return false };
        self.last_trades.insert(symbol.into(), last.time) != Some(last.time)
    }
}

impl Peer for LiveStream {
    fn greet(&mut self, view: &View, client: &mut Subscriber) {
        self.peer.greet(view, client);
    }

    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber) {
        self.peer.receive(text, view, client);
    }

    fn final_bar(&mut self, symbol: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        if self.has_final_frames || self.take_new_trade(symbol, bar, view) {
            self.peer.final_bar(symbol, bar, view, client);
        }
    }

    fn open_bar(&mut self, symbol: &str, bar: &Candle, view: &View, client: &mut Subscriber) {
        if self.take_new_trade(symbol, bar, view) {
            self.peer.open_bar(symbol, bar, view, client);
        }
    }

    fn tick(&mut self, view: &View, client: &mut Subscriber) {
        self.peer.tick(view, client);
    }
}
