//! The exchanges of a world, and the bars that are their truth.

use std::collections::BTreeMap;

use fastrand::Rng;
use vwapd::internal::mock::{Exchange, Market, MockBinance};
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use crate::venues::cast::start;
use crate::venues::dialects::{Bridge, Hyperliquid, Massive};

pub const DAY: i64 = 1440;
/// 2025-03-05T00:00Z. Every world begins near it.
pub const MIDNIGHT: Minute = Minute(20_152 * DAY);
/// A day so long ago that retention takes its bars.
pub const OLD_DAY: Minute = Minute(MIDNIGHT.0 - 10 * DAY);
/// How far back the daemon asks Hyperliquid.
const HYPERLIQUID_MINUTES: i64 = 4950;

pub type Bars = BTreeMap<Minute, Candle>;
/// Each symbol's final bars, those of the future too.
pub type Truth = BTreeMap<&'static str, Bars>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Venue {
    /// Binance, which has a bar for every minute.
    Dense,
    /// Hyperliquid, whose history is shorter than four days.
    Short,
    /// Massive, which omits the minutes without trades.
    Sparse,
    /// The same on the plan that is 15 minutes behind.
    Delayed,
    /// A user's own bridge, which omits such minutes too, and says so with `through`.
    Bridge,
}

impl Venue {
    pub fn name(self) -> &'static str {
        match self {
            Self::Dense => "binance",
            Self::Short => "hyperliquid",
            Self::Sparse | Self::Delayed => "massive",
            Self::Bridge => "custom",
        }
    }

    /// The first of them trades in every minute.
    pub fn symbols(self) -> &'static [&'static str] {
        match self {
            Self::Dense => &["BTCUSDT", "ETHUSDT", "SOLUSDT"],
            Self::Short => &["BTC"],
            Self::Sparse | Self::Delayed => &["SPY", "THIN"],
            Self::Bridge => &["ESH7", "corn"],
        }
    }

    pub fn is_sparse(self) -> bool {
        matches!(self, Self::Sparse | Self::Delayed | Self::Bridge)
    }
}

pub struct Feed {
    pub venue: Venue,
    pub exchange: Exchange,
}

impl Feed {
    /// Starts an exchange, and adds its symbols' bars to `truth`.
    pub async fn start(venue: Venue, now: Time, rng: &mut Rng, truth: &mut Truth) -> Self {
        let mut market = Market::default();
        for (index, &symbol) in venue.symbols().iter().enumerate() {
            let bars = walk(rng, venue.is_sparse() && index > 0);
            bars.values().for_each(|bar| market.set(symbol, *bar));
            truth.insert(symbol, bars);
        }
        let dense = MockBinance::spot().without_daily_cut().with_weight_per_minute(u32::MAX);
        let exchange = match venue {
            Venue::Dense => start(dense, market, now).await,
            Venue::Short => start(Hyperliquid::unlimited(), market, now).await,
            Venue::Sparse => start(Massive::default(), market, now).await,
            Venue::Bridge => start(Bridge::default(), market, now).await,
            Venue::Delayed => start(Massive::delayed(), market, now).await,
        };
        Self { venue, exchange }
    }

    /// The first minute whose bar the venue does not have yet.
    pub fn minute(&self) -> Minute {
        self.exchange.minute() - if self.venue == Venue::Delayed { 15 } else { 0 }
    }

    /// The oldest minute that the venue still serves.
    pub fn reach(&self) -> Minute {
        if self.venue == Venue::Short { self.minute() - HYPERLIQUID_MINUTES + 2 } else { Minute(0) }
    }

    pub fn is_subscribed(&self) -> bool {
        let connections = self.exchange.subscriptions();
        self.venue.symbols().iter().all(|symbol| connections.iter().any(|it| it.contains(*symbol)))
    }
}

/// Prices that swing around 100, so that they often cross their VWAP.
fn walk(rng: &mut Rng, is_thin: bool) -> Bars {
    let mut bars = Bars::new();
    let mut close = 100.0_f64;
    for minute in Span::new(OLD_DAY - DAY, MIDNIGHT + 4 * DAY).minutes() {
        let open = close;
        close = (6400.0 + 48.0 * (open - 100.0) + 300.0 * (rng.f64() - 0.5)).round() / 64.0;
        let high = open.max(close) + f64::from(rng.u8(..9)) / 64.0;
        let low = open.min(close) - f64::from(rng.u8(..9)) / 64.0;
        if !is_thin || rng.u8(..3) > 0 {
            bars.insert(
                minute,
                Candle::new(minute.start(), open, high, low, close, f64::from(rng.u8(1..99))),
            );
        }
    }
    bars
}

/// The same bar after a large trade was reported late.
pub fn revised(bar: Candle) -> Candle {
    let high = bar.high + 1.5;
    Candle::new(bar.time, bar.open, high, bar.low, high, bar.volume * 4.0 + 300.0)
}
