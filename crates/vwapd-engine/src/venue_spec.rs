//! Describes a venue as plain data, for the engine and for the stream and REST clients.

use std::time::Duration;

use vwapd_core::market::{Candle, Span};

/// A venue's addresses, limits and timing.
#[derive(Clone, Debug, Default)]
pub struct VenueSpec {
    pub name: &'static str,
    /// The scheme, host and port of the stream. A feed's config may replace them.
    pub ws_url: &'static str,
    /// The text that is appended to `ws_url` to form the stream's address.
    pub ws_path: String,
    pub rest_url: &'static str,

    pub symbols_per_connection: usize,
    /// Whether an account is limited to one connection. The venue then either refuses a second
    /// connection or closes the first.
    pub has_one_connection: bool,
    /// Whether the symbol `*` subscribes to all symbols. Such a venue has no instrument list.
    pub has_wildcard: bool,
    /// The minimum time between two connection attempts.
    pub connect_interval: Duration,
    /// The minimum time between two messages to the venue.
    pub send_interval: Duration,
    /// The text of the venue's own ping message. With `None`, websocket pings are sent instead.
    pub ping: Option<&'static str>,
    /// The age at which a connection is renewed, before the venue would close it.
    pub lifetime: Option<Duration>,

    /// The request weight that may be spent in one period, and the length of that period.
    pub rate_limit: (u32, Duration),
    /// The maximum number of symbols in one request, or 0 if the venue has no request for several
    /// symbols.
    pub symbols_per_request: usize,
    /// The maximum number of minutes in one query for candles.
    pub query_minutes: i64,
    /// The maximum number of minutes in a *search*: a query longer than `query_minutes` that only
    /// looks for any bar. The reply to a search holds one page from either end of the range. The
    /// value is 0 if the venue refuses ranges beyond `query_minutes`.
    pub search_minutes: i64,
    /// Whether a reply says if more of the range follows, so that a truncated reply cannot be
    /// mistaken for a whole reply.
    pub marks_last_page: bool,
    /// How far back REST serves bars, or `None` if it serves them back to the symbol's listing.
    /// It is zero if REST serves no bars at all.
    pub history: Option<Duration>,
    /// Whether the venue silently truncates a range that lies partly outside the account's data
    /// plan. Such a venue reports an error only for a range that lies wholly outside the plan.
    pub cuts_replies_to_plan: bool,

    /// Whether the venue is *sparse*: it has no bar for a minute without trades, so silence on a
    /// live subscription means that nothing traded. A *dense* venue has a bar for every minute.
    pub is_sparse: bool,
    /// Whether a sparse venue says how far its stream has come, and which minutes each REST reply
    /// covers. Only such a statement then makes a minute quiet, and neither a pong nor a later bar.
    pub states_coverage: bool,
    /// The time from a bar's end until the bar is on REST and has been sent on the stream.
    pub settles_after: Duration,
    /// The time after a bar's end during which the bar may still change on REST.
    pub provisional_for: Duration,
    /// The time after a bar's end during which REST may still lack the bar.
    pub absent_after: Duration,
    /// The time after a bar's end during which the stream may send a correction of the bar.
    pub revises_for: Duration,
    /// How far the stream and REST lag behind the market.
    pub delay: Duration,
    /// Whether quote volume is derived from a VWAP that the venue has cut to the tick size. Bars
    /// that are built from trades have the exact quote volume, so the two can differ slightly.
    pub rounds_vwap: bool,
}

impl VenueSpec {
    /// Returns whether a pong or a later bar shows that a minute without a bar had no trades.
    pub const fn infers_silence(&self) -> bool {
        self.is_sparse && !self.states_coverage
    }

    pub fn has_history(&self) -> bool {
        self.history != Some(Duration::ZERO)
    }

    /// Returns how many of the newest bars on REST may still change.
    pub const fn provisional_minutes(&self) -> i64 {
        self.provisional_for.as_secs().div_ceil(60) as i64
    }

    /// Returns for how many minutes REST may lack a bar, beyond the one minute that is usual.
    pub const fn lagging_minutes(&self) -> i64 {
        (self.absent_after.as_secs().saturating_sub(1) / 60) as i64
    }

    /// Returns whether a query for `span` is a search; see [`Self::search_minutes`].
    pub fn is_search(&self, span: Span) -> bool {
        self.search_minutes > 0 && span.len() > self.query_minutes
    }

    /// Returns how many symbols a history job should work on at once. The number is at least
    /// `least`, and is higher where the venue lets several symbols share a request.
    pub fn symbols_at_once(&self, least: usize) -> usize {
        least.max(self.symbols_per_request / 8)
    }

    /// Returns whether two bars are equal, apart from differences that depend on how they were
    /// received: one bar may lack its quote volume, or have it from a rounded VWAP.
    pub fn is_same_bar(&self, one: &Candle, other: &Candle) -> bool {
        if (one.time, one.prices(), one.volume) != (other.time, other.prices(), other.volume) {
            return false;
        }
        one.quote_volume.zip(other.quote_volume).is_none_or(|(a, b)| {
            a == b || self.rounds_vwap && (a - b).abs() < price_step(one) * one.volume
        })
    }
}

/// Returns the value of the last decimal place that the bar's prices use, such as 0.01. The
/// symbol's tick size cannot be larger.
fn price_step(bar: &Candle) -> f64 {
    let decimals = |price: f64| price.to_string().split_once('.').map_or(0, |(_, rest)| rest.len());
    0.1_f64.powi(bar.prices().map(decimals).into_iter().max().unwrap_or(0) as i32)
}
