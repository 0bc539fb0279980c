//! This module is the daemon's HTTP server: the metrics, the probes, the JSON API and the web page.
//!
//! The server only reads, and serves only GET and HEAD. Clients must not slow the feeds, so `app`
//! limits the database queries and the heavy calculations that run at one time. The *probes*
//! (`/metrics`, `/healthz` and `/readyz`) are served even beyond the limit of connections. Routes
//! must keep working from one release to the next.
//!
//! A request passes through these files:
//!
//! 1. `connection` accepts the connection, and drops it if the client stalls.
//! 2. [`serve`] routes the request, applies the time limit and adds the common headers. `access`
//!    checks the token, which the page's own files, `/healthz` and `/readyz` do not need.
//! 3. A handler answers from the [`DataSources`]. The handlers are in `health`, `symbols`, `status`,
//!    `series`, `span`, `records`, `average`, `crossings`, `events` and `stream`, and `assets` serves
//!    the page. The handlers parse shared parameters with `params`, and find a symbol's feed with `stored`.
//! 4. `json`, `point` and `sse` hold the parts that several replies share. `error` turns a failure into
//!    JSON.
//!
//! # Adding a route
//!
//! 1. Write a handler that returns an `ApiError` on failure. Read the database inside `App::query`,
//!    and run heavy calculations on `App::api_lane`.
//! 2. Derive `JsonSchema` for the types of the parameters and the reply, and make the parameters
//!    deny unknown fields. The doc comments on these types become text of the OpenAPI document.
//! 3. Add a `DocumentedRoute` to the list in `api`, and name the two types with `takes` and
//!    `gives`. The router and the document that `openapi` generates both come from that list.
//! 4. Describe the route in `docs/api.md`, and add a request to `tests/suite/api/openapi.rs`. That
//!    test fails unless its requests cover every route and parameter.

mod access;
mod app;
mod assets;
mod average;
mod connection;
mod crossings;
mod error;
mod events;
mod health;
mod json;
mod openapi;
mod params;
mod point;
mod records;
mod series;
mod span;
mod sse;
mod status;
mod stored;
mod stream;
mod symbols;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::access::{BearerToken, require_token};
use self::app::App;
pub use self::app::DataSources;
use self::error::ApiError;
use self::openapi::DocumentedRoute;
use crate::config::HttpConfig;

const VWAP_PATH: &str = "/api/v1/vwap";

/// Serves until `stop` is cancelled.
pub async fn serve(
    listener: TcpListener,
    config: HttpConfig,
    sources: DataSources,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let token = config.token.as_ref().map(|token| Arc::new(BearerToken::new(token)));
    let app = Arc::new(App::new(config, sources)?);
    let add = |routes: Router<Arc<App>>, endpoint: DocumentedRoute| {
        let deadline = middleware::from_fn_with_state(app.clone(), deadline);
        // A long span has the time limit for each of its pieces.
        let handler = match endpoint.path {
            VWAP_PATH => endpoint.handler,
            _ => endpoint.handler.route_layer(deadline),
        };
        let handler = match token.clone().filter(|_| endpoint.needs_token) {
            Some(token) => {
                handler.route_layer(middleware::from_fn_with_state(token, require_token))
            }
            None => handler,
        };
        routes.route(endpoint.path, handler)
    };
    let probes = probes().into_iter().fold(Router::new(), add);
    let everything = (api().into_iter().fold(probes.clone(), add))
        .merge(assets::routes())
        .fallback(async || ApiError::not_found("there is nothing at this path"));
    let overflow = probes.fallback(async || ApiError::unavailable("too many connections"));

    let finish = |routes: Router<Arc<App>>| {
        routes
            .method_not_allowed_fallback(async || {
                ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD are served")
            })
            .layer(middleware::from_fn_with_state(app.clone(), frame))
            .with_state(app.clone())
    };
    let accepting = connection::accept(listener, &app, finish(everything), finish(overflow));
    stop.run_until_cancelled(accepting).await;
    Ok(())
}

/// These are served beyond the limit of connections too.
fn probes() -> Vec<DocumentedRoute> {
    vec![
        DocumentedRoute::get("/metrics", health::metrics, "Prometheus metrics")
            .gives_text("text/plain"),
        DocumentedRoute::get("/healthz", health::healthz, "Whether no feed hangs")
            .without_token()
            .gives_text("text/plain"),
        DocumentedRoute::get("/readyz", health::readyz, "Whether every feed works")
            .without_token()
            .gives_text("text/plain"),
    ]
}

fn api() -> Vec<DocumentedRoute> {
    vec![
        DocumentedRoute::get("/api/v1/feeds", health::feeds, "Each feed's health")
            .gives::<health::FeedsJson>(),
        DocumentedRoute::get("/api/v1/symbols", symbols::list, "Every symbol's latest values")
            .takes::<symbols::SymbolsParams>()
            .gives::<symbols::SymbolPageJson>(),
        DocumentedRoute::get("/api/v1/status", status::status, "Why symbols are incomplete")
            .takes::<status::StatusParams>()
            .gives::<status::OverviewJson>()
            .gives::<status::SymbolStatusJson>(),
        DocumentedRoute::get(VWAP_PATH, span::vwap, "The VWAP between two instants")
            .takes::<span::SpanParams>()
            .gives::<span::SpanVwap>(),
        DocumentedRoute::get(
            "/api/v1/series",
            series::series,
            "A session or an anchored VWAP, bar by bar",
        )
        .takes::<series::SeriesParams>()
        .gives::<series::SeriesJson>()
        .gives::<span::AnchoredSeries>(),
        DocumentedRoute::get(
            "/api/v1/records",
            records::records,
            "Minute records, as an export has them",
        )
        .takes::<records::RecordsParams>()
        .gives_text("text/csv"),
        DocumentedRoute::get(
            "/api/v1/average-price",
            average::average_price,
            "A past rolling average",
        )
        .takes::<average::AverageParams>()
        .gives::<average::AveragePriceJson>(),
        DocumentedRoute::get(
            "/api/v1/crossings",
            crossings::crossings,
            "The webhooks' recent events",
        )
        .takes::<crossings::CrossingsParams>()
        .gives::<crossings::Crossings>(),
        DocumentedRoute::get(
            "/api/v1/events",
            events::events,
            "Server-sent events: row, crossing, commit and lagged",
        )
        .takes::<events::EventsParams>()
        .gives_text("text/event-stream"),
        DocumentedRoute::get(
            "/api/v1/stream",
            stream::stream,
            "Server-sent events that Last-Event-ID resumes: bar, revised, withdrawn and minute",
        )
        .takes::<stream::StreamParams>()
        .gives_text("text/event-stream"),
        DocumentedRoute::get(openapi::PATH, document, "This document").gives::<serde_json::Value>(),
    ]
}

async fn document() -> Json<serde_json::Value> {
    Json(openapi::document(api().iter().chain(&probes())))
}

async fn deadline(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    app.in_time(async { Ok(next.run(request).await) }).await.into_response()
}

/// Counts every answer and adds the common headers.
async fn frame(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    app.requests.with_label_values(&[response.status().as_str()]).inc();
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}
