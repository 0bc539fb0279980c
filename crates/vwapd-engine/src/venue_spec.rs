//! What the engine and the drivers need to know of a venue, as plain data.

use std::time::Duration;

use vwapd_core::market::{Candle, Span};

/// A venue's addresses, limits and habits.
#[derive(Clone, Debug, Default)]
pub struct VenueSpec {
    pub name: &'static str,
    /// Scheme, host and port, which a feed may replace.
    pub ws_url: &'static str,
    pub ws_path: String,
    pub rest_url: &'static str,

    pub symbols_per_connection: usize,
    /// An account may have one connection. A second is refused, or ends the first.
    pub has_one_connection: bool,
    /// The venue subscribes to everything with the symbol `*`, and has no instrument list.
    pub has_wildcard: bool,
    /// The least time between two connection attempts.
    pub connect_interval: Duration,
    /// The least time between two messages that we send.
    pub send_interval: Duration,
    /// The application's ping. Without one, protocol pings are sent.
    pub ping: Option<&'static str>,
    /// A connection is renewed at this age, ahead of the venue's own cut.
    pub lifetime: Option<Duration>,

    /// The request weight that may be spent in each period.
    pub rate_limit: (u32, Duration),
    /// The most symbols in one request for several symbols, or 0 if the venue has no such request.
    pub symbols_per_request: usize,
    /// The most minutes in one query for candles.
    pub query_minutes: i64,
    /// The most minutes in a query that only looks for any bar, or 0 if the venue refuses ranges
    /// beyond `query_minutes`. Its reply holds one page from either end of the range.
    pub search_minutes: i64,
    /// A reply says whether more of the range follows, so one that is cut short does not pass for whole.
    pub marks_last_page: bool,
    /// How far back REST reaches, if not to the listing.
    pub history: Option<Duration>,
    /// A range that lies partly outside the account's plan is cut short without a word.
    /// Only one that lies wholly outside is refused as outside the plan.
    pub cuts_replies_to_plan: bool,

    /// A minute without trades has no bar, so silence on a live subscription means no trades.
    pub is_sparse: bool,
    /// How long after its end a bar is on REST, and has been sent on the stream.
    pub settles_after: Duration,
    /// How long after its end a bar on REST may still change.
    pub provisional_for: Duration,
    /// How long after its end a bar may still be missing from REST.
    pub absent_after: Duration,
    /// How long after its end a bar may be corrected on the stream.
    pub revises_for: Duration,
    /// How far stream and REST lag behind the market.
    pub delay: Duration,
    /// Quote volume comes from a VWAP that is cut to the tick, except in bars built from trades.
    pub rounds_vwap: bool,
}

impl VenueSpec {
    /// How many of the newest bars on REST may still change.
    pub const fn provisional_minutes(&self) -> i64 {
        self.provisional_for.as_secs().div_ceil(60) as i64
    }

    /// Whether a query of this span only looks for any bar.
    pub fn is_search(&self, span: Span) -> bool {
        self.search_minutes > 0 && span.len() > self.query_minutes
    }

    /// How many symbols' history to work on at once: enough to share requests, where the venue can.
    pub fn symbols_at_once(&self, least: usize) -> usize {
        least.max(self.symbols_per_request / 8)
    }

    /// Whether two bars differ only in what depends on the way by which they came.
    pub fn is_same_bar(&self, one: &Candle, other: &Candle) -> bool {
        if (one.time, one.prices(), one.volume) != (other.time, other.prices(), other.volume) {
            return false;
        }
        one.quote_volume.zip(other.quote_volume).is_none_or(|(a, b)| {
            a == b || self.rounds_vwap && (a - b).abs() < price_step(one) * one.volume
        })
    }
}

/// The last decimal place that the bar's prices use. A tick is no larger.
fn price_step(bar: &Candle) -> f64 {
    let decimals = |price: f64| price.to_string().split_once('.').map_or(0, |(_, rest)| rest.len());
    0.1_f64.powi(bar.prices().map(decimals).into_iter().max().unwrap_or(0) as i32)
}
