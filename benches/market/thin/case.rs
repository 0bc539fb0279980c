//! The feeds to measure, and their made-up trades.

use std::fmt;
use std::time::Duration;

use vwapd::internal::mock::{Market, MockTrade};
use vwapd::internal::venue::VENUES;
use vwapd_core::market::{Candle, Minute, Span, Symbol};

use crate::measure::MIDNIGHT;
use crate::rows::Recipe;

/// The least and the most trades that a symbol has in a minute, on average.
const THINNEST: f64 = 0.2;
const BUSIEST: f64 = 40.0;

/// One feed of one venue.
pub struct Case {
    pub venue: &'static str,
    /// Each symbol's average number of trades in a minute.
    rates: Vec<f64>,
}

/// Returns 16 symbols of every venue, and the whole markets of the venues with the smallest
/// request budgets.
pub fn all() -> Vec<Case> {
    let small = VENUES.iter().map(|entry| Case { venue: entry.name, rates: spread_rates(16) });
    let whole = [
        Case { venue: "hyperliquid", rates: hyperliquid_rates() },
        Case { venue: "kraken", rates: spread_rates(300) },
        Case { venue: "coinbase", rates: spread_rates(300) },
    ];
    small.chain(whole).collect()
}

/// Returns rates from the thinnest to the busiest, each the same multiple of the rate before it.
fn spread_rates(count: u32) -> Vec<f64> {
    let step = (BUSIEST / THINNEST).powf(1.0 / f64::from(count - 1));
    (0..count).map(|index| THINNEST * step.powf(index.into())).collect()
}

/// Returns the rates of 150 coins that trade in 35 to 95% of the minutes, and of 30 busy coins.
fn hyperliquid_rates() -> Vec<f64> {
    let shares = (0..150).map(|index| 0.35 + 0.6 * f64::from(index) / 149.0);
    let rates = shares.map(|share| -(1.0 - share).ln());
    rates.chain([BUSIEST; 30]).collect()
}

impl Case {
    fn is_for_stocks(&self) -> bool {
        matches!(self.venue, "alpaca" | "massive")
    }

    /// Returns whether the venue has a bar without volume for a minute without trades.
    fn has_flat_bars(&self) -> bool {
        let others = ["kraken", "coinbase", "hyperliquid", "custom"];
        !self.is_for_stocks() && !others.contains(&self.venue)
    }

    /// Returns the venue's default settings, for the from-scratch calculation.
    pub fn recipe(&self) -> Recipe {
        let timezone = if self.is_for_stocks() { "America/New_York" } else { "UTC" };
        Recipe { timezone, ..Recipe::default() }
    }

    pub fn session_start(&self) -> Minute {
        let noon = MIDNIGHT + 12 * 60;
        Minute::containing(self.recipe().day_start(noon.start()))
    }

    /// Returns the symbols as the venue spells them, from the thinnest to the busiest.
    pub fn symbols(&self) -> Vec<Symbol> {
        let quote = match self.venue {
            "okx" => "-USDT",
            "kraken" => "/USD",
            "coinbase" => "-USD",
            "gate" => "_USDT",
            "hyperliquid" | "alpaca" | "massive" => "",
            _ => "USDT",
        };
        (0..self.rates.len()).map(|index| format!("S{index:03}{quote}").into()).collect()
    }

    /// Returns a market that trades during `span`. It is the same in every run.
    pub fn market(&self, span: Span) -> Market {
        let mut market = Market::default();
        for (seed, (symbol, rate)) in (1..).zip(self.symbols().iter().zip(&self.rates)) {
            market.set_trades(symbol, random_trades(seed, *rate, span));
            if self.has_flat_bars() {
                add_flat_bars(&mut market, symbol, span);
            }
        }
        market
    }
}

impl fmt::Display for Case {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}, {} symbols", self.venue, self.rates.len())
    }
}

/// Returns trades at independent random times, on average `rate` in a minute.
fn random_trades(seed: u64, rate: f64, span: Span) -> Vec<MockTrade> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut trades = vec![];
    let mut time = span.start.start();
    let mut cents = 100_000;
    loop {
        let minutes_to_next = -(1.0 - rng.f64()).ln() / rate;
        time = time + Duration::from_secs_f64(60.0 * minutes_to_next);
        if time >= span.end.start() {
            return trades;
        }
        cents += rng.i32(-20..=20);
        trades.push(MockTrade { time, price: f64::from(cents) / 100.0, size: rng.u32(1..500) });
    }
}

/// Gives each minute without trades a bar without volume at the previous close.
fn add_flat_bars(market: &mut Market, symbol: &str, span: Span) {
    for minute in span.minutes() {
        if market.candle(symbol, minute).is_none()
            && let Some(Candle { close, .. }) = market.candle(symbol, minute - 1)
        {
            market.set(symbol, Candle::new(minute.start(), close, close, close, close, 0.0));
        }
    }
}
