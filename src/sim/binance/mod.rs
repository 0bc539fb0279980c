//! Binance's protocol: spot, Binance.US and USD-M futures.

mod rest;
mod stream;

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::{Dialect, HttpReply, HttpRequest, Peer, View};
use crate::market::Candle;

/// Rates are limited in real time, as a client's limiter knows no other.
pub struct Binance {
    is_futures: bool,
    weight_per_minute: u32,
    klines_weight: u32,
    /// Connections are cut at this age, by the exchange's clock.
    lifetime: Duration,
    weight: Mutex<Allowance>,
}

impl Binance {
    pub fn spot() -> Self {
        Self::new(false, 6000, 2)
    }

    pub fn us() -> Self {
        Self::new(false, 1200, 1)
    }

    pub fn usdm() -> Self {
        Self::new(true, 2400, 5)
    }

    /// Replaces the real limit on REST request weight.
    #[must_use]
    pub const fn with_weight_per_minute(mut self, weight: u32) -> Self {
        self.weight_per_minute = weight;
        self
    }

    /// For a replay that passes days in moments.
    #[must_use]
    pub const fn without_daily_cut(mut self) -> Self {
        self.lifetime = Duration::MAX;
        self
    }

    fn new(is_futures: bool, weight_per_minute: u32, klines_weight: u32) -> Self {
        let weight = Mutex::new(Allowance::new(Duration::from_secs(60)));
        let lifetime = Duration::from_secs(24 * 3600);
        Self { is_futures, weight_per_minute, klines_weight, lifetime, weight }
    }
}

impl Dialect for Binance {
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply> {
        let stream = stream::Stream::open(request, self.is_futures, view.now + self.lifetime);
        Ok(Box::new(stream.ok_or_else(HttpReply::not_found)?))
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        self.answer(request, view)
    }
}

/// What has been spent in a window of fixed length.
struct Allowance {
    window: Duration,
    since: Instant,
    spent: u32,
}

impl Allowance {
    fn new(window: Duration) -> Self {
        Self { window, since: Instant::now(), spent: 0 }
    }

    /// Returns the window's total.
    fn spend(&mut self, amount: u32) -> u32 {
        if self.since.elapsed() >= self.window {
            *self = Self::new(self.window);
        }
        self.spent = self.spent.saturating_add(amount);
        self.spent
    }

    fn renews_in(&self) -> Duration {
        self.window.saturating_sub(self.since.elapsed())
    }
}

/// Binance always sends one, so it is estimated for bars that were given without.
fn quote_volume(candle: &Candle) -> f64 {
    candle.quote_volume.unwrap_or_else(|| candle.volume * candle.typical_price())
}

fn trade_count(candle: &Candle) -> u8 {
    u8::from(candle.volume > 0.0)
}
