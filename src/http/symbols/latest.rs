//! This file defines one symbol's entry in the replies of `/api/v1/symbols` and `/api/v1/status`.

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use vwapd_core::composite::MINUTES_IN_TRANSIT;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Time};
use vwapd_core::vwap::{Position, Vwap};
use vwapd_engine::problem::ProblemCause;

use crate::http::json::{AsText, RowJson};
use crate::monitor::{FeedStatus, Problem, Role, SymbolReport, advice};
use crate::net;
use crate::store::StoredLatest;

/// What an entry needs to know of its symbol's feed.
#[derive(Clone, Copy)]
pub struct FeedNow<'a> {
    name: &'a str,
    market_time: Option<Time>,
    /// Whether the feed is this daemon's to run, but does not flow.
    is_halted: bool,
}

impl<'a> FeedNow<'a> {
    pub fn of(feed: &'a FeedStatus) -> Self {
        let health = feed.health();
        let is_halted = health.role != Role::Standby && !health.is_flowing();
        Self { name: &feed.name, market_time: health.market_time, is_halted }
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Symbol")]
pub struct WithRows<'a> {
    #[serde(flatten)]
    latest: &'a Latest<'a>,
    rows: Vec<RowJson<'a>>,
}

#[derive(Default, Serialize, JsonSchema)]
pub struct Latest<'a> {
    pub symbol: &'a str,
    /// Null only with `stored=true`, for a symbol that no feed of this daemon lists.
    pub feed: Option<&'a str>,
    time: Option<AsText<Time>>,
    date: Option<AsText<Date>>,
    pub age_seconds: Option<u64>,
    pub price: Option<f64>,
    pub vwap: Option<f64>,
    sigma: Option<f64>,
    /// (price − VWAP) / σ.
    pub distance: Option<f64>,
    position: Option<&'static str>,
    pub complete: bool,
    /// Whether the values are not being kept up to date.
    pub stale: bool,
    /// Null unless the symbol lacks a minute or has no value.
    problem: Option<ProblemJson<'a>>,
    tick_size: Option<f64>,
    lot_size: Option<f64>,
    #[serde(skip)]
    rows: &'a [Row],
}

/// Why a symbol is incomplete.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Problem")]
struct ProblemJson<'a> {
    #[schemars(extend("enum" = ProblemCause::ALL.map(ProblemCause::name)))]
    cause: &'static str,
    /// When the symbol turned incomplete.
    since: AsText<Time>,
    missing_minutes: i64,
    /// The facts behind the cause, such as the venue's message.
    detail: &'a str,
    /// What an operator can do.
    advice: &'static str,
}

impl<'a> ProblemJson<'a> {
    fn of(Problem { diagnosis, since, .. }: &'a Problem) -> Self {
        Self {
            cause: diagnosis.cause.name(),
            since: AsText(*since),
            missing_minutes: diagnosis.missing.count(),
            detail: &diagnosis.detail,
            advice: advice(diagnosis.cause),
        }
    }
}

impl<'a> Latest<'a> {
    /// Returns the entry of a symbol that a feed of this daemon reports.
    pub fn of(report: &'a SymbolReport, feed: FeedNow<'a>) -> Self {
        let SymbolReport { symbol, state, problem } = report;
        let mut latest = Self {
            symbol,
            feed: Some(feed.name),
            complete: state.is_complete(),
            stale: feed.is_halted,
            problem: problem.as_ref().map(ProblemJson::of),
            tick_size: state.tick_size,
            lot_size: state.lot_size,
            rows: &state.rows,
            ..Self::default()
        };
        if let Some(row) = state.newest_row() {
            latest.set_time(row.minute(), Some(row.session.date), feed.market_time);
            let value = state.session_row().map(|row| row.value.bands());
            latest.set_prices(Some(row.value.newest.close), value);
            let missing = problem.as_ref().and_then(|problem| problem.diagnosis.missing.bounds());
            latest.stale |= missing.is_some_and(|minutes| minutes.last() > row.minute());
        }
        latest
    }

    /// Returns the entry of a symbol that is known only from the database. `feed` is the feed that
    /// lists the symbol, and `is_current` says whether `stored` has been read lately.
    pub fn of_stored(
        stored: &'a StoredLatest,
        feed: Option<FeedNow<'a>>,
        is_current: bool,
    ) -> Self {
        let mut latest = Self {
            symbol: &stored.symbol,
            feed: feed.map(|feed| feed.name),
            complete: stored.is_complete,
            stale: !is_current,
            ..Self::default()
        };
        latest.take_values(stored, feed);
        latest
    }

    /// Gives the stored values to a reported symbol that has no rows yet. The symbol stays
    /// incomplete and keeps its problem.
    pub fn fall_back_on(&mut self, stored: &StoredLatest, feed: Option<FeedNow>) {
        if self.rows.is_empty() {
            self.take_values(stored, feed);
        }
    }

    fn take_values(&mut self, stored: &StoredLatest, feed: Option<FeedNow>) {
        let now = feed.and_then(|feed| feed.market_time).unwrap_or_else(net::host_time);
        self.set_time(stored.minute, stored.date, Some(now));
        self.set_prices(stored.close, stored.value);
        // A daemon that has crashed still counts as following its symbols for some seconds.
        let is_followed = stored.is_live && !feed.is_some_and(|feed| feed.is_halted);
        // The database does not say which minutes another daemon lacks. An incomplete row whose bars have
        // stopped most likely lacks the newest.
        let has_stopped =
            stored.present.is_some_and(|present| stored.minute + 1 + MINUTES_IN_TRANSIT <= present);
        self.stale |= !is_followed || (has_stopped && !stored.is_complete);
    }

    fn set_time(&mut self, newest: Minute, date: Option<Date>, now: Option<Time>) {
        self.time = Some(AsText(newest.start()));
        self.date = date.map(AsText);
        self.age_seconds = now.map(|now| now.since(newest.end()).as_secs());
    }

    fn set_prices(&mut self, close: Option<f64>, value: Option<Vwap>) {
        self.price = close;
        self.vwap = value.map(|value| value.vwap);
        self.sigma = value.map(|value| value.sigma);
        let Some((close, value)) = close.zip(value) else { return };
        let position = value.position(close);
        self.position = Some(position.name());
        self.distance = match position {
            Position::At => Some(0.0),
            _ => Some((close - value.vwap) / value.sigma).filter(|distance| distance.is_finite()),
        };
    }

    pub fn with_rows(&'a self) -> WithRows<'a> {
        WithRows { latest: self, rows: self.rows.iter().map(Into::into).collect() }
    }
}
