//! `/api/v1/status`: the problems of all symbols by cause, or everything about one symbol's problem.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_engine::problem::ProblemCause;

use super::app::App;
use super::error::{ApiError, Params};
use super::health::{FeedJson, describe};
use super::json::{AsText, RevisionJson, respond};
use super::point::{GapJson, gaps};
use super::symbols::{FeedNow, Latest, WithRows};
use crate::monitor::{
    FeedStatus, Problem, Role, Status, SymbolReport, advice, helpful_command, override_command,
};
use crate::query::SeriesLoader;
use crate::store::{RevisionSummary, Store};

/// The most names, runs of missing minutes or outliers in one list.
const LISTED: usize = 100;
const LISTED_REVISIONS: usize = 10;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StatusParams {
    /// A stored name. Without it, the reply is about all feeds.
    symbol: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Status")]
pub struct OverviewJson {
    version: &'static str,
    feeds: Vec<FeedJson>,
    /// One entry for each feed and cause, with the most pressing cause first.
    problems: Vec<ProblemGroupJson>,
    /// The first 100 symbols whose newest values count an outlier.
    with_outliers: Vec<String>,
    /// The first 100 symbols whose newest values count an override.
    with_overrides: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "ProblemGroup")]
struct ProblemGroupJson {
    feed: String,
    cause: &'static str,
    count: usize,
    /// The first 100, with the oldest problem first.
    symbols: Vec<String>,
    /// When the oldest of the problems began.
    since: AsText<Time>,
    /// The detail of the oldest problem.
    detail: String,
    advice: &'static str,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SymbolStatus")]
pub struct SymbolStatusJson<'a> {
    #[serde(flatten)]
    latest: WithRows<'a>,
    /// The first 100 runs of missing minutes.
    missing: Vec<GapJson>,
    last_error: Option<&'a str>,
    /// The time until REST is asked again, if a request is waiting.
    next_try_seconds: Option<f64>,
    /// The first 100 bars of the newest session that count despite an anomalous price.
    outliers: Vec<AsText<Time>>,
    /// The ten latest changes to stored bars, newest first.
    revisions: Vec<RevisionJson>,
    /// Why the outliers and revisions could not be read.
    database_error: Option<String>,
    /// The command that would help.
    command: Option<String>,
}

pub async fn status(
    State(app): State<Arc<App>>,
    Params(params): Params<StatusParams>,
) -> Result<Response, ApiError> {
    let status = app.status.clone();
    let Some(name) = params.symbol else {
        return app.api_lane.run(move || respond(&overview(&status))).await;
    };
    let (feed, report) = app.api_lane.run(move || find(&status, &name)).await??;
    let session = report.state.newest_row().map(|row| row.session.span()).unwrap_or_default();
    // The status matters most while the database is away, so the reply does not depend on the database.
    let past = app.query(read_past(app.store.clone(), report.symbol.clone(), session));
    let past = tokio::time::timeout(app.config.timeout / 4, past).await;
    let past = past.unwrap_or_else(|_| Err(ApiError::unavailable("database: no answer")));
    let database_error = past.as_ref().err().map(ApiError::to_string);
    let (outliers, revisions) = past.unwrap_or_default();

    let diagnosis = report.problem.as_ref().map(|problem| &problem.diagnosis);
    let for_problem = diagnosis.and_then(|diagnosis| helpful_command(&report.symbol, diagnosis));
    let for_outlier = outliers.first().map(|minute| override_command(&report.symbol, *minute));
    let latest = Latest::of(&report, FeedNow::of(&feed));
    let mut missing = diagnosis.map(|diagnosis| gaps(&diagnosis.missing)).unwrap_or_default();
    missing.truncate(LISTED);
    Ok(respond(&SymbolStatusJson {
        latest: latest.with_rows(),
        missing,
        last_error: diagnosis.and_then(|diagnosis| diagnosis.last_error.as_deref()),
        next_try_seconds: diagnosis
            .and_then(|diagnosis| Some(diagnosis.next_try_in?.as_secs_f64())),
        outliers: outliers.iter().map(|minute| AsText(minute.start())).collect(),
        revisions: revisions.into_iter().map(Into::into).collect(),
        database_error,
        command: for_problem.or(for_outlier),
    }))
}

/// Finds a symbol by its exact name, or else in any letter case.
fn find(status: &Status, name: &str) -> Result<(Arc<FeedStatus>, SymbolReport), ApiError> {
    let feeds = status.feeds();
    let of_feed = |feed: &Arc<FeedStatus>| {
        let reports = feed.reports(|symbol| symbol.eq_ignore_ascii_case(name));
        Vec::from_iter(reports.into_iter().map(|report| (feed.clone(), report)))
    };
    let found = feeds.iter().flat_map(of_feed).max_by_key(|(_, report)| *report.symbol == *name);
    found.ok_or_else(|| {
        let is_standby = feeds.iter().any(|feed| feed.health().role == Role::Standby);
        let hint = if is_standby { "; it is a standby, so ask the active daemon" } else { "" };
        ApiError::not_found(format!("this daemon does not run {name:?}{hint}"))
    })
}

/// Returns the minutes of the symbol's outliers in `session`, and the symbol's latest revisions.
async fn read_past(
    store: Arc<dyn Store>,
    symbol: Symbol,
    session: Span,
) -> Result<(Vec<Minute>, Vec<RevisionSummary>), ApiError> {
    let series = SeriesLoader::new(&*store, &symbol).load(session).await?;
    let outliers = series.outliers().take(LISTED).collect();
    Ok((outliers, store.latest_revisions(&[symbol], Span::ALL_TIME, LISTED_REVISIONS).await?))
}

fn overview(status: &Status) -> OverviewJson {
    let feeds = status.feeds();
    let mut groups = BTreeMap::<(ProblemCause, &str), Vec<(Problem, Symbol)>>::new();
    let mut with_outliers = vec![];
    let mut with_overrides = vec![];
    for feed in &feeds {
        for SymbolReport { symbol, state, problem } in feed.reports(|_| true) {
            let values = || state.newest_session_rows().map(|row| row.value);
            with_outliers.extend(values().any(|it| it.outliers > 0).then(|| symbol.to_string()));
            with_overrides.extend(values().any(|it| it.overrides > 0).then(|| symbol.to_string()));
            if let Some(problem) = problem {
                groups
                    .entry((problem.diagnosis.cause, &feed.name))
                    .or_default()
                    .push((problem, symbol));
            }
        }
    }
    for names in [&mut with_outliers, &mut with_overrides] {
        names.sort();
        names.truncate(LISTED);
    }
    OverviewJson {
        version: env!("CARGO_PKG_VERSION"),
        feeds: feeds.iter().map(|feed| describe(feed)).collect(),
        problems: groups
            .into_iter()
            .map(|((cause, feed), all)| group_json(feed, cause, all))
            .collect(),
        with_outliers,
        with_overrides,
    }
}

/// `problems` must not be empty.
fn group_json(
    feed: &str,
    cause: ProblemCause,
    mut problems: Vec<(Problem, Symbol)>,
) -> ProblemGroupJson {
    problems.sort_by(|a, b| (a.0.since, &a.1).cmp(&(b.0.since, &b.1)));
    let (oldest, _) = &problems[0];
    ProblemGroupJson {
        feed: feed.to_owned(),
        cause: cause.name(),
        count: problems.len(),
        symbols: problems.iter().take(LISTED).map(|(_, symbol)| symbol.to_string()).collect(),
        since: AsText(oldest.since),
        detail: oldest.diagnosis.detail.clone(),
        advice: advice(cause),
    }
}
