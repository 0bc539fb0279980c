//! `/api/v1/symbols`: the latest values, searched, sorted and paged.

use std::cmp::Ordering;
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::market::Time;
use vwapd_core::vwap::Position;
use vwapd_engine::problem::ProblemCause;

use super::app::App;
use super::error::{ApiError, Params};
use super::json::{AsText, RowJson, respond};
use crate::monitor::{FeedStatus, Problem, Status, SymbolReport, SymbolState, advice};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SymbolsParams {
    /// Part of the name, in any letter case.
    search: String,
    /// A feed's name.
    feed: Option<String>,
    /// Keeps only the complete symbols, or only the others.
    complete: Option<bool>,
    /// Keeps only the symbols whose price is at least this many σ from the VWAP, on either side.
    min_abs_distance: Option<f64>,
    /// Keeps only the symbols whose price is at most this many σ from the VWAP, on either side.
    max_abs_distance: Option<f64>,
    /// By default, the symbol. Symbols without the value come last.
    sort: Sort,
    /// By default, ascending.
    order: SortOrder,
    /// How many symbols to skip.
    offset: usize,
    /// At most 1000; by default 100.
    limit: Option<usize>,
}

impl SymbolsParams {
    /// A symbol without a distance meets no bound.
    fn has_distance(&self, distance: Option<f64>) -> bool {
        self.min_abs_distance.is_none_or(|least| distance.is_some_and(|it| it.abs() >= least))
            && self.max_abs_distance.is_none_or(|most| distance.is_some_and(|it| it.abs() <= most))
    }
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Sort {
    #[default]
    Symbol,
    Price,
    Vwap,
    Distance,
    AbsDistance,
    Age,
    Complete,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "Order")]
enum SortOrder {
    #[default]
    Asc,
    Desc,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SymbolPage")]
pub struct SymbolPageJson<'a> {
    total: usize,
    offset: usize,
    limit: usize,
    symbols: Vec<WithRows<'a>>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Symbol")]
pub struct WithRows<'a> {
    #[serde(flatten)]
    latest: &'a Latest<'a>,
    rows: Vec<RowJson<'a>>,
}

#[derive(Serialize, JsonSchema)]
pub struct Latest<'a> {
    symbol: &'a str,
    feed: &'a str,
    time: Option<AsText<Time>>,
    date: Option<AsText<Date>>,
    age_seconds: Option<u64>,
    price: Option<f64>,
    vwap: Option<f64>,
    sigma: Option<f64>,
    /// (price − VWAP) / σ.
    distance: Option<f64>,
    position: Option<&'static str>,
    complete: bool,
    /// Null unless the symbol lacks a minute or has no value.
    problem: Option<ProblemJson<'a>>,
    tick_size: Option<f64>,
    lot_size: Option<f64>,
    #[serde(skip)]
    state: &'a SymbolState,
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

pub async fn list(
    State(app): State<Arc<App>>,
    Params(search): Params<SymbolsParams>,
) -> Result<Response, ApiError> {
    let status = app.status.clone();
    app.api_lane.run(move || page(&status, &search)).await?
}

fn page(status: &Status, search: &SymbolsParams) -> Result<Response, ApiError> {
    let limit = search.limit.unwrap_or(DEFAULT_LIMIT);
    if !(1..=MAX_LIMIT).contains(&limit) {
        return Err(ApiError::bad_request(format!("limit is {limit}; allowed: 1 to {MAX_LIMIT}")));
    }
    let bounds = [
        ("min_abs_distance", search.min_abs_distance),
        ("max_abs_distance", search.max_abs_distance),
    ];
    for (key, bound) in bounds {
        if let Some(bound) = bound.filter(|bound| !(0.0..f64::INFINITY).contains(bound)) {
            return Err(ApiError::bad_request(format!(
                "{key} is {bound}; allowed: a number from 0 up"
            )));
        }
    }
    let feeds = super::stored::feeds_named(status, search.feed.as_deref())?;
    // The feeds' locks are held only for these copies. Searching and sorting come after.
    let copy = |feed: &FeedStatus| {
        let now = feed.health().market_time;
        (now, feed.reports(|_| true))
    };
    let copies = Vec::from_iter(feeds.iter().map(|feed| (&*feed.name, copy(feed))));
    let all = copies
        .iter()
        .flat_map(|(feed, (now, reports))| reports.iter().map(|it| Latest::of(it, feed, *now)));

    let needle = search.search.trim().to_lowercase();
    let mut found: Vec<Latest> = all
        .filter(|latest| needle.is_empty() || latest.symbol.to_lowercase().contains(&needle))
        .filter(|latest| search.complete.is_none_or(|complete| complete == latest.complete))
        .filter(|latest| search.has_distance(latest.distance))
        .collect();
    found.sort_unstable_by(|a, b| compare(a, b, search.sort, search.order));

    let shown = found.iter().skip(search.offset).take(limit);
    let symbols = shown.map(Latest::with_rows).collect();
    Ok(respond(&SymbolPageJson { total: found.len(), offset: search.offset, limit, symbols }))
}

/// Symbols without the value come last in either order, and ties go by name so that pages are stable.
fn compare(a: &Latest, b: &Latest, sort: Sort, order: SortOrder) -> Ordering {
    let directed = |ordering: Ordering| match order {
        SortOrder::Asc => ordering,
        SortOrder::Desc => ordering.reverse(),
    };
    let key: fn(&Latest) -> Option<f64> = match sort {
        Sort::Symbol => return directed(a.symbol.cmp(b.symbol)),
        Sort::Price => |latest| latest.price,
        Sort::Vwap => |latest| latest.vwap,
        Sort::Distance => |latest| latest.distance,
        Sort::AbsDistance => |latest| latest.distance.map(f64::abs),
        Sort::Age => |latest| latest.age_seconds.map(|age| age as f64),
        Sort::Complete => |latest| Some(u8::from(latest.complete).into()),
    };
    let by_key = match (key(a), key(b)) {
        (Some(a), Some(b)) => directed(a.total_cmp(&b)),
        (a, b) => a.is_none().cmp(&b.is_none()),
    };
    by_key.then_with(|| a.symbol.cmp(b.symbol))
}

impl<'a> Latest<'a> {
    /// `now` is the feed's market time.
    pub fn of(report: &'a SymbolReport, feed: &'a str, now: Option<Time>) -> Self {
        let SymbolReport { symbol, state, problem } = report;
        let newest = state.newest_row();
        let value = state.session_row().map(|row| row.value);
        let age = newest.zip(now).map(|(row, now)| now.since(row.minute().end()));
        Self {
            symbol,
            feed,
            time: newest.map(|row| AsText(row.minute().start())),
            date: newest.map(|row| AsText(row.session.date)),
            age_seconds: age.map(|age| age.as_secs()),
            price: newest.map(|row| row.value.newest.close),
            vwap: value.map(|value| value.vwap),
            sigma: value.map(|value| value.sigma),
            distance: value.and_then(|value| match value.position() {
                Position::At => Some(0.0),
                _ => Some((value.newest.close - value.vwap) / value.sigma)
                    .filter(|distance| distance.is_finite()),
            }),
            position: value.map(|value| value.position().name()),
            complete: state.is_complete(),
            problem: problem.as_ref().map(ProblemJson::of),
            tick_size: state.tick_size,
            lot_size: state.lot_size,
            state,
        }
    }

    pub fn with_rows(&'a self) -> WithRows<'a> {
        WithRows { latest: self, rows: self.state.rows.iter().map(Into::into).collect() }
    }
}
