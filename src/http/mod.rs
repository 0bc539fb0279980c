//! Metrics, health, the API and the page.

mod app;
mod assets;
mod average;
mod connection;
mod error;
mod events;
mod health;
mod json;
mod series;
mod stored;
mod symbols;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::app::App;
use self::error::ApiError;
use crate::config::HttpConfig;
use crate::monitor::Status;
use crate::store::Store;

/// Serves until `stop` is cancelled.
pub async fn serve(
    listener: TcpListener,
    config: HttpConfig,
    status: Arc<Status>,
    store: Arc<dyn Store>,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let app = Arc::new(App::new(config, status, store)?);
    let probes = Router::new()
        .route("/metrics", get(health::metrics))
        .route("/healthz", get(health::healthz))
        .route("/readyz", get(health::readyz));
    let from_database = Router::new()
        .route("/api/v1/series", get(series::series))
        .route("/api/v1/average-price", get(average::average_price))
        .route_layer(middleware::from_fn_with_state(app.clone(), queue));
    let everything = probes
        .clone()
        .route("/api/v1/feeds", get(health::feeds))
        .route("/api/v1/symbols", get(symbols::list))
        .merge(from_database)
        .route("/api/v1/events", get(events::events))
        .route_layer(middleware::from_fn_with_state(app.clone(), deadline))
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

/// Lets a few requests at a time read the database. One that has begun keeps its turn to the end,
/// or clients that hang up could leave any number of queries running.
async fn queue(
    State(app): State<Arc<App>>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    let turn = app.queries.clone().acquire_owned().await.map_err(ApiError::internal)?;
    let answer = tokio::spawn(async move {
        let _turn = turn;
        next.run(request).await
    });
    answer.await.map_err(ApiError::internal)
}

async fn deadline(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let timeout = app.config.timeout;
    tokio::time::timeout(timeout, next.run(request)).await.unwrap_or_else(|_| {
        ApiError::unavailable(format!("no answer within {timeout:?}")).into_response()
    })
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
