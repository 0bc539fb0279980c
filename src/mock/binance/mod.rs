//! This module makes the mock exchange speak Binance's protocol, for spot, Binance.US and USD-M
//! futures. It is part of the program, and not of the tests, because the demo uses it.
//!
//! By default [`MockBinance`] enforces Binance's limits, so that a client that exceeds them fails
//! here too. It limits the request weight and the size of messages, and cuts a connection after 24
//! hours. Rates are measured in real time, as a client's limiter measures them, but a connection's
//! age is measured by the exchange's clock.
//!
//! `rest.rs` answers the REST routes, and `stream.rs` serves the websocket streams of klines, as
//! Binance calls its candles. Both count usage against the limits with `allowance.rs`, and take the
//! fields that a kline has beyond a candle from `kline.rs`.

mod allowance;
mod kline;
mod rest;
mod stream;

use std::time::Duration;

use self::rest::Routes;
use super::dialect::{MockProtocol, Peer};
use super::http::{HttpReply, HttpRequest};
use super::view::View;

pub struct MockBinance {
    routes: Routes,
    /// Connections are cut at this age, by the exchange's clock.
    lifetime: Duration,
    message_bytes: usize,
}

impl MockBinance {
    pub fn spot() -> Self {
        Self::new(Routes::new(false, 6000, |_| 2))
    }

    pub fn us() -> Self {
        Self::new(Routes::new(false, 6000, |_| 1))
    }

    pub fn usdm() -> Self {
        Self::new(Routes::new(true, 2400, |limit| match limit {
            ..=100 => 1,
            101..=500 => 2,
            501..=1000 => 5,
            _ => 10,
        }))
    }

    /// Replaces the real limit on REST request weight.
    #[must_use]
    pub const fn with_weight_per_minute(mut self, weight: u32) -> Self {
        self.routes.weight_per_minute = weight;
        self
    }

    /// For a replay that passes days in moments.
    #[must_use]
    pub const fn without_daily_cut(mut self) -> Self {
        self.lifetime = Duration::MAX;
        self
    }

    /// For release 0.1.0, which subscribes to a connection's symbols in one message.
    #[must_use]
    pub const fn with_messages_of_any_size(mut self) -> Self {
        self.message_bytes = usize::MAX;
        self
    }

    const fn new(routes: Routes) -> Self {
        Self { routes, lifetime: Duration::from_secs(24 * 3600), message_bytes: 4096 }
    }
}

impl MockProtocol for MockBinance {
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply> {
        let stream = stream::Stream::open(
            request,
            self.routes.is_futures,
            view.now + self.lifetime,
            self.message_bytes,
        );
        Ok(Box::new(stream.ok_or_else(HttpReply::not_found)?))
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        self.routes.answer(request, view)
    }
}
