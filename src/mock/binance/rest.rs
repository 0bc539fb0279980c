//! Binance's REST routes.

use std::sync::Mutex;
use std::time::Duration;

use serde_json::{Value, json};
use vwapd_core::market::{Candle, Minute, Span, Time};

use super::allowance::Allowance;
use super::kline::{quote_volume, trade_count};
use crate::mock::http::{HttpReply, HttpRequest};
use crate::mock::view::View;
use crate::tasks::lock;

const DEFAULT_LIMIT: i64 = 500;
const EXCHANGE_INFO_WEIGHT: u32 = 20;
const QUOTE_ASSETS: [&str; 5] = ["USDT", "USDC", "USD", "BTC", "ETH"];

/// Rates are limited in real time, as a client's limiter knows no other.
pub struct Routes {
    pub is_futures: bool,
    pub weight_per_minute: u32,
    /// By the request's `limit`.
    klines_weight: fn(i64) -> u32,
    weight: Mutex<Allowance>,
}

impl Routes {
    pub fn new(is_futures: bool, weight_per_minute: u32, klines_weight: fn(i64) -> u32) -> Self {
        let weight = Mutex::new(Allowance::new(Duration::from_secs(60)));
        Self { is_futures, weight_per_minute, klines_weight, weight }
    }

    pub fn answer(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let api = if self.is_futures { "/fapi/v1/" } else { "/api/v3/" };
        let (weight, reply) = match request.path().strip_prefix(api) {
            Some("klines") => {
                let limit = request.number("limit").unwrap_or(DEFAULT_LIMIT);
                ((self.klines_weight)(limit), self.klines(request, view))
            }
            Some("exchangeInfo") => (EXCHANGE_INFO_WEIGHT, self.exchange_info(view)),
            Some("time") => (1, HttpReply::ok(json!({"serverTime": view.now.millis()}))),
            Some("ping") => (1, HttpReply::ok("{}")),
            _ => return HttpReply::not_found(),
        };
        let mut allowance = lock(&self.weight);
        let used = allowance.spend(weight);
        let reply = if used > self.weight_per_minute {
            failure(429, -1003, "Too much request weight used.")
                .with_header("retry-after", allowance.renews_in().as_secs() + 1)
        } else {
            reply
        };
        reply.with_header("x-mbx-used-weight-1m", used)
    }

    fn klines(&self, request: &HttpRequest, view: &View) -> HttpReply {
        let symbol = request.param("symbol").unwrap_or_default();
        if !view.market.lists(&symbol) {
            return failure(400, -1121, "Invalid symbol.");
        }
        if request.param("interval").as_deref() != Some("1m") {
            return failure(400, -1120, "Invalid interval.");
        }
        let most = if self.is_futures { 1500 } else { 1000 };
        let limit = request.number("limit").unwrap_or(DEFAULT_LIMIT).clamp(1, most) as usize;
        let time = |name| request.number(name).map(Time::from_millis);
        let start = time("startTime").map(Minute::at_or_after);
        let end = Minute::containing(time("endTime").unwrap_or(view.now)) + 1;
        let bars = view.bars(&symbol, Span::new(start.unwrap_or_default(), end));
        let rows: Vec<String> = if start.is_some() {
            bars.take(limit).map(row).collect()
        } else {
            let newest_first: Vec<Candle> = bars.rev().take(limit).collect();
            newest_first.into_iter().rev().map(row).collect()
        };
        HttpReply::ok(format!("[{}]", rows.join(",")))
    }

    fn exchange_info(&self, view: &View) -> HttpReply {
        let listings: Vec<String> =
            view.market.symbols().map(|symbol| self.listing(symbol, view).to_string()).collect();
        let limit = json!({
            "rateLimitType": "REQUEST_WEIGHT", "interval": "MINUTE", "intervalNum": 1,
            "limit": self.weight_per_minute,
        });
        HttpReply::ok(format!(
            r#"{{"timezone":"UTC","serverTime":{},"rateLimits":[{limit}],"symbols":[{}]}}"#,
            view.now.millis(),
            listings.join(","),
        ))
    }

    fn listing(&self, symbol: &str, view: &View) -> Value {
        let split = |quote| Some((symbol.strip_suffix(quote)?, quote));
        let (base, quote) = QUOTE_ASSETS.into_iter().find_map(split).unwrap_or((symbol, "USD"));
        // Zero means that there is no rule.
        let tick_size = format!("{:.8}", view.market.known_tick_size(symbol).unwrap_or(0.0));
        let is_trading = view.market.is_trading(symbol, Minute::containing(view.now));
        let status = if is_trading { "TRADING" } else { "BREAK" };
        let mut listing = json!({
            "symbol": symbol, "status": status, "baseAsset": base, "quoteAsset": quote,
            "filters": [
                {"filterType": "PRICE_FILTER", "tickSize": tick_size},
                {"filterType": "LOT_SIZE", "stepSize": "0.00001000"},
            ],
        });
        if self.is_futures {
            listing["contractType"] = json!("PERPETUAL");
            listing["marginAsset"] = json!(quote);
        }
        listing
    }
}

fn row(bar: Candle) -> String {
    let Candle { open, high, low, close, volume, .. } = bar;
    let start = bar.time.millis();
    let quote = quote_volume(&bar);
    let trades = trade_count(&bar);
    let end = start + 59_999;
    format!(
        r#"[{start},"{open}","{high}","{low}","{close}","{volume}",{end},"{quote}",{trades},"0","0","0"]"#
    )
}

fn failure(status: u16, code: i32, message: &str) -> HttpReply {
    HttpReply::new(status, json!({"code": code, "msg": message}))
}
