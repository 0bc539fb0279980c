//! `/api/v1/symbols`: the latest values, searched, sorted and paged.
//!
//! `latest` defines a symbol's entry. The entries come from the feeds' status and, on request, from
//! the copy of the other stored symbols that `catalog` holds and `renewal` reads. `search` matches the names.

mod catalog;
mod latest;
mod renewal;
mod search;

use std::cmp::Ordering;
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::composite::Composite;

use self::catalog::CatalogCopy;
pub use self::catalog::StoredCatalog;
pub use self::latest::{FeedNow, Latest, WithRows};
use self::renewal::stored_symbols;
use self::search::{NameSearch, SearchFit};
use super::app::App;
use super::error::{ApiError, Params};
use super::json::respond;
use crate::config::COMPOSITES;
use crate::monitor::{FeedStatus, Status, SymbolReport};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SymbolsParams {
    /// Part of the name, in any letter case and with any separators.
    search: String,
    /// Keeps only the symbol of exactly this name.
    symbol: Option<String>,
    /// With `true`, the database's other symbols are listed too.
    stored: bool,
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
    fn limit(&self) -> usize {
        self.limit.unwrap_or(DEFAULT_LIMIT)
    }

    fn check(&self) -> Result<(), ApiError> {
        let limit = self.limit();
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(ApiError::bad_request(format!(
                "limit is {limit}; allowed: 1 to {MAX_LIMIT}"
            )));
        }
        let bounds = [
            ("min_abs_distance", self.min_abs_distance),
            ("max_abs_distance", self.max_abs_distance),
        ];
        for (key, bound) in bounds {
            if let Some(bound) = bound.filter(|bound| !(0.0..f64::INFINITY).contains(bound)) {
                return Err(ApiError::bad_request(format!(
                    "{key} is {bound}; allowed: a number from 0 up"
                )));
            }
        }
        Ok(())
    }

    /// Returns whether the entry meets every filter but the search.
    fn keeps(&self, latest: &Latest) -> bool {
        self.symbol.as_ref().is_none_or(|name| name == latest.symbol)
            && self.feed.as_deref().is_none_or(|name| Some(name) == latest.feed)
            && self.complete.is_none_or(|complete| complete == latest.complete)
            && self.has_distance(latest.distance)
    }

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
    /// By how well the name fits the search.
    Match,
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
    /// With `stored=true`, why the database's other symbols may be absent or outdated.
    database_error: Option<&'a str>,
}

pub async fn list(
    State(app): State<Arc<App>>,
    Params(request): Params<SymbolsParams>,
) -> Result<Response, ApiError> {
    request.check()?;
    let stored = if request.stored { stored_symbols(&app).await } else { CatalogCopy::default() };
    let status = app.status.clone();
    app.api_lane.run(move || page(&status, &stored, &request)).await?
}

fn page(
    status: &Status,
    stored: &CatalogCopy,
    request: &SymbolsParams,
) -> Result<Response, ApiError> {
    super::stored::check_feed_name(status, request.feed.as_deref())?;
    let composites = status.composites();
    // A composite's members are needed too, because they decide whether the composite is stale.
    let is_needed = |name: &str| {
        let Some(wanted) = &request.symbol else { return true };
        let composite = composites.iter().find(|it| *it.symbol == **wanted);
        name == wanted
            || composite.is_some_and(|it| it.members.iter().any(|it| *it.symbol == *name))
    };
    let feeds = status.feeds();
    // The feeds' locks are held only for these copies. Searching and sorting come after.
    let reports = Vec::from_iter(feeds.iter().map(|feed| feed.reports(is_needed)));
    let mut entries = reported_entries(&feeds, &reports);
    add_stored(&mut entries, status, &feeds, stored, is_needed);
    composites.iter().for_each(|composite| judge_composite(&mut entries, composite));

    let search = NameSearch::new(&request.search);
    let mut found: Vec<(SearchFit, &Latest)> = entries
        .values()
        .filter(|latest| request.keeps(latest))
        .filter_map(|latest| Some((search.fit(latest.symbol)?, latest)))
        .collect();
    found.sort_unstable_by(|a, b| compare(a, b, request.sort, request.order));
    // A stale symbol can stay far from its VWAP for ever, so the current symbols are listed first.
    if request.stored && request.min_abs_distance.is_some() {
        found.sort_by_key(|(_, latest)| latest.stale);
    }

    let limit = request.limit();
    let shown = found.iter().skip(request.offset).take(limit);
    Ok(respond(&SymbolPageJson {
        total: found.len(),
        offset: request.offset,
        limit,
        symbols: shown.map(|(_, latest)| latest.with_rows()).collect(),
        database_error: stored.error.as_deref(),
    }))
}

/// Returns the entries of the feeds' symbols by name. `reports` has the reports of each of `feeds`.
fn reported_entries<'a>(
    feeds: &'a [Arc<FeedStatus>],
    reports: &'a [Vec<SymbolReport>],
) -> FxHashMap<&'a str, Latest<'a>> {
    let mut entries = FxHashMap::default();
    for (feed, reports) in feeds.iter().zip(reports) {
        let feed = FeedNow::of(feed);
        entries.extend(reports.iter().map(|report| (&*report.symbol, Latest::of(report, feed))));
    }
    entries
}

/// Adds the stored symbols that `is_needed` selects to `entries`.
fn add_stored<'a>(
    entries: &mut FxHashMap<&'a str, Latest<'a>>,
    status: &Status,
    feeds: &'a [Arc<FeedStatus>],
    stored: &'a CatalogCopy,
    is_needed: impl Fn(&str) -> bool,
) {
    let is_current = stored.is_current();
    for values in stored.symbols.iter().filter(|it| is_needed(&it.symbol)) {
        let name = &*values.symbol;
        let lists_it = |feed: &&Arc<FeedStatus>| match feed.name == COMPOSITES {
            true => status.composite(name).is_some(),
            false => feed.lists(name),
        };
        let feed = feeds.iter().find(lists_it).map(|feed| FeedNow::of(feed));
        entries
            .entry(name)
            .and_modify(|reported| reported.fall_back_on(values, feed))
            .or_insert_with(|| Latest::of_stored(values, feed, is_current));
    }
}

/// Marks a composite as stale if its members have stopped it. A complete composite waits for a stale
/// member, whereas an incomplete composite goes on with the other members.
fn judge_composite(entries: &mut FxHashMap<&str, Latest>, composite: &Composite) {
    let members = composite.members.iter().filter_map(|member| entries.get(&*member.symbol));
    let (stale, moving): (Vec<&Latest>, Vec<&Latest>) = members.partition(|member| member.stale);
    let has_stale_member = !stale.is_empty();
    let has_moving_member = !moving.is_empty();
    if let Some(entry) = entries.get_mut(&*composite.symbol) {
        entry.stale |= has_stale_member && (entry.complete || !has_moving_member);
    }
}

/// Symbols without the value come last in either order, and ties go by name so that pages are stable.
fn compare(
    (fit_a, a): &(SearchFit, &Latest),
    (fit_b, b): &(SearchFit, &Latest),
    sort: Sort,
    order: SortOrder,
) -> Ordering {
    let directed = |ordering: Ordering| match order {
        SortOrder::Asc => ordering,
        SortOrder::Desc => ordering.reverse(),
    };
    let key: fn(&Latest) -> Option<f64> = match sort {
        Sort::Symbol => return directed(a.symbol.cmp(b.symbol)),
        Sort::Match => return directed((fit_a, a.symbol).cmp(&(fit_b, b.symbol))),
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
