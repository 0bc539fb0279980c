//! These mocks play the venue's side of each protocol, so that the mock exchange can stand in for
//! it.
//!
//! Each file implements the dialect of one venue, and this file holds what they share. Binance's
//! dialect is in `src/mock`, because the demo uses it too. Where a venue's behaviour is uncertain,
//! its mock does what is hardest for the daemon to handle.

mod alpaca;
mod bridge;
mod bybit;
mod coinbase;
mod gate;
mod hyperliquid;
mod kraken;
mod massive;
mod okx;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use alpaca::Alpaca;
pub use bridge::Bridge;
pub use bybit::Bybit;
pub use coinbase::Coinbase;
pub use gate::Gate;
pub use hyperliquid::Hyperliquid;
pub use kraken::Kraken;
pub use massive::Massive;
pub use okx::Okx;
use serde_json::Value;
use vwapd::internal::mock::{MockBinance, MockProtocol, MockTrade, View};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

pub const KEY: &str = "made-up-key-4711";
pub const SECRET: &str = "made-up-secret-0815";
const DELAY: Duration = Duration::from_secs(15 * 60);

/// Returns the dialect of a venue of the catalog, with the venue's real limits.
pub fn dialect_of(venue: &str) -> Box<dyn MockProtocol> {
    match venue {
        "binance" => Box::new(MockBinance::spot()),
        "binance-us" => Box::new(MockBinance::us()),
        "binance-usdm" => Box::new(MockBinance::usdm()),
        "bybit" => Box::new(Bybit::new("spot")),
        "bybit-linear" => Box::new(Bybit::new("linear")),
        "okx" => Box::new(Okx::new()),
        "kraken" => Box::new(Kraken::new()),
        "coinbase" => Box::new(Coinbase::new()),
        "hyperliquid" => Box::new(Hyperliquid::new()),
        "gate" => Box::new(Gate::new()),
        "alpaca" => Box::new(Alpaca::new("iex")),
        "massive" => Box::new(Massive::default()),
        "custom" => Box::new(Bridge::default()),
        _ => panic!("{venue} has no mock"),
    }
}

/// So much request weight in each window of real time.
struct Limit {
    most: u32,
    window: Duration,
    spent: Mutex<(Instant, u32)>,
}

impl Limit {
    fn new(most: u32, seconds: u64) -> Self {
        Self { most, window: Duration::from_secs(seconds), spent: Mutex::new((Instant::now(), 0)) }
    }

    fn is_broken_by(&self, weight: u32) -> bool {
        let (since, spent) = &mut *self.spent.lock().unwrap();
        if since.elapsed() >= self.window {
            *since = Instant::now();
            *spent = 0;
        }
        *spent += weight;
        *spent > self.most
    }
}

/// An account's one connection.
#[derive(Clone, Default)]
struct Account(Arc<AtomicBool>);

/// Frees the account when the connection ends.
struct Seat(Account);

impl Account {
    fn take(&self) -> Option<Seat> {
        (!self.0.swap(true, Ordering::SeqCst)).then(|| Seat(self.clone()))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.0.store(false, Ordering::SeqCst);
    }
}

/// What a delayed stream sends in place of the bars of the moment.
struct Backlog(Minute);

impl Backlog {
    fn new(now: Time) -> Self {
        Self(Minute::containing(now - DELAY))
    }

    fn due(&mut self, now: Time) -> Span {
        let end = Minute::containing(now - DELAY);
        Span::new(std::mem::replace(&mut self.0, end), end)
    }
}

struct Trade {
    time: Time,
    price: f64,
    size: String,
}

/// Six trades that make up `bar`, two of them at one instant. Their sizes add up only as decimals.
fn trades_of(bar: Candle) -> Vec<Trade> {
    let units: u128 = format!("{:.8}", bar.volume).replace('.', "").parse().unwrap();
    let millis = [0, 10_250, 10_250, 30_000, 55_500, 59_999];
    let prices = [bar.open, bar.high, bar.low, bar.open, bar.close, bar.close];
    let trade = |index: usize| {
        let size = units / 6 + if index == 5 { units % 6 } else { 0 };
        Trade {
            time: bar.time + Duration::from_millis(millis[index]),
            price: prices[index],
            size: format!("{}.{:08}", size / 100_000_000, size % 100_000_000),
        }
    };
    (0..if units == 0 { 0 } else { 6 }).map(trade).collect()
}

/// The trades later than `after`, up to the present. Where the market has only bars, the trades are
/// made up from the bars.
fn trades<'a>(
    view: &'a View,
    symbol: &str,
    after: Time,
) -> impl DoubleEndedIterator<Item = Trade> + use<'a> {
    let span = Span::new(Minute::containing(after), Minute::containing(view.now) + 1);
    let given = view.market.trades(symbol, after, view.now);
    let bars = given.is_none().then(|| view.market.candles(symbol, span)).into_iter().flatten();
    let spell =
        |it: &MockTrade| Trade { time: it.time, price: it.price, size: it.size.to_string() };
    let all = given.into_iter().flatten().map(spell).chain(bars.flat_map(trades_of));
    all.filter(move |trade| after < trade.time && trade.time <= view.now)
}

fn quote_volume(bar: &Candle) -> f64 {
    bar.quote_volume.unwrap_or(bar.volume * bar.typical_price())
}

fn bar_vwap(bar: &Candle) -> f64 {
    if bar.volume > 0.0 { quote_volume(bar) / bar.volume } else { 0.0 }
}

fn flat(minute: Minute, price: f64) -> Candle {
    Candle::new(minute.start(), price, price, price, price, 0.0)
}

/// The bars of `span`, with a flat one for each minute without trades.
fn with_idle_minutes(view: &View, symbol: &str, span: Span) -> Vec<Candle> {
    let before = view.final_bars(symbol, Span::new(span.start - 1440, span.start)).next_back();
    let mut close = before.map(|bar| bar.close);
    let bar = |minute| {
        let traded = view.bars(symbol, Span::single(minute)).next();
        // A bar that a fault hides leaves a hole, because a flat bar would deny its trades.
        let is_idle = minute.end() > view.now || view.market.candle(symbol, minute).is_none();
        let idle = close.filter(|_| is_idle).map(|close| flat(minute, close));
        traded.or(idle).inspect(|bar| close = Some(bar.close))
    };
    span.minutes().filter_map(bar).collect()
}

/// What a client gets that asks for the wrong market or for adjusted prices.
fn repriced(bar: Candle, factor: f64) -> Candle {
    let [open, high, low, close] =
        [bar.open, bar.high, bar.low, bar.close].map(|price| price * factor);
    Candle::new(bar.time, open, high, low, close, bar.volume)
}

fn texts(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().filter_map(Value::as_str).collect()
}

/// RFC 3339 with this many decimals.
fn stamp(time: Time, decimals: usize) -> String {
    format!("{:.decimals$}", jiff::Timestamp::from_millisecond(time.millis()).unwrap())
}

fn parse_stamp(text: &str) -> Option<Time> {
    Some(Time::from_millis(text.parse::<jiff::Timestamp>().ok()?.as_millisecond()))
}
