//! Metrics, the probes, and the health of each feed.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::civil;
use schemars::JsonSchema;
use serde::Serialize;
use vwapd_core::market::Time;

use super::app::App;
use super::error::ApiError;
use super::json::{AsText, zone_name};
use crate::monitor::{FeedStatus, render_metrics};

/// A feed with a wrong list of symbols could name thousands.
const REJECTED_SHOWN: usize = 100;

pub async fn metrics(State(app): State<Arc<App>>) -> Result<Response, ApiError> {
    let status = app.status.clone();
    let mut registries = vec![app.registry.clone()];
    registries.extend(app.webhooks.metrics());
    let has_symbol_gauges = app.config.symbol_metrics;
    let render = move || render_metrics(&status, &registries, has_symbol_gauges);
    let text = app.metrics_lane.run(render).await?.map_err(ApiError::internal)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

pub async fn healthz(State(app): State<Arc<App>>) -> (StatusCode, String) {
    let hung = app.status.feeds().into_iter().filter(|feed| feed.health().is_hung());
    verdict("ok", "not healthy", hung.map(|feed| format!("feed {} hangs", feed.name)).collect())
}

pub async fn readyz(State(app): State<Arc<App>>) -> (StatusCode, String) {
    let feeds = app.status.feeds();
    let mut problems = vec![];
    if feeds.is_empty() {
        problems.push("no feed has started".to_owned());
    }
    for feed in feeds {
        let own = feed.health().problems();
        problems.extend(own.iter().map(|problem| format!("feed {}: {problem}", feed.name)));
    }
    verdict("ready", "not ready", problems)
}

fn verdict(good: &str, bad: &str, problems: Vec<String>) -> (StatusCode, String) {
    if problems.is_empty() {
        (StatusCode::OK, format!("{good}\n"))
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, format!("{bad}\n{}\n", problems.join("\n")))
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Feeds")]
pub struct FeedsJson {
    version: &'static str,
    feeds: Vec<FeedJson>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Feed")]
pub struct FeedJson {
    name: String,
    venue: String,
    /// `starting`, `active` or `standby`.
    role: &'static str,
    ready: bool,
    /// Whether this daemon receives the feed's bars and writes their rows.
    flowing: bool,
    problems: Vec<String>,
    warnings: Vec<String>,
    connections: usize,
    connections_wanted: usize,
    symbols: usize,
    incomplete_symbols: usize,
    /// The first 100, each with the reason.
    rejected_symbols: BTreeMap<String, String>,
    /// The venue omits minutes without trades.
    sparse: bool,
    market_time: Option<AsText<Time>>,
    clock_offset_seconds: Option<f64>,
    newest_bar: Option<AsText<Time>>,
    newest_bar_age_seconds: Option<u64>,
    write_backlog: usize,
    timezone: String,
    session_start: AsText<civil::Time>,
    calendar: Option<&'static str>,
    indicators: Vec<String>,
}

pub async fn feeds(State(app): State<Arc<App>>) -> Json<FeedsJson> {
    let feeds = app.status.feeds().iter().map(|feed| describe(feed)).collect();
    Json(FeedsJson { version: env!("CARGO_PKG_VERSION"), feeds })
}

pub fn describe(feed: &FeedStatus) -> FeedJson {
    let health = feed.health().clone();
    let vwap = &feed.vwap;
    let problems = health.problems();
    let indicators = vwap.indicators(&feed.venue);
    let rejected = health.rejected_symbols.iter().take(REJECTED_SHOWN);
    FeedJson {
        name: feed.name.clone(),
        venue: feed.venue.clone(),
        role: health.role.name(),
        ready: problems.is_empty(),
        flowing: health.is_flowing(),
        problems,
        warnings: health.warnings(),
        connections: health.connections_up,
        connections_wanted: health.connections_wanted,
        symbols: health.symbols,
        incomplete_symbols: health.incomplete_symbols,
        rejected_symbols: rejected.map(|(name, why)| (name.clone(), why.clone())).collect(),
        sparse: health.is_sparse,
        market_time: health.market_time.map(AsText),
        clock_offset_seconds: health.market_time.and(Some(health.clock_offset_seconds)),
        newest_bar: health.newest_bar.map(AsText),
        newest_bar_age_seconds: health.newest_bar_age().map(|age| age.as_secs()),
        write_backlog: health.backlog,
        timezone: zone_name(&vwap.calendar),
        session_start: AsText(vwap.calendar.start),
        calendar: vwap.calendar.trading_days.name(),
        indicators: indicators.iter().map(|indicator| indicator.name.clone()).collect(),
    }
}
