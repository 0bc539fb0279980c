//! `/api/v1/events`: committed rows as server-sent events.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

use super::app::App;
use super::error::{ApiError, Params};
use super::json::RowJson;
use crate::indicator::Row;

/// Rows rendered at a time, and only once the client has taken the last: this bounds its buffer.
const ROWS_PER_CHUNK: usize = 256;
/// Keeps proxies from closing a quiet stream, and finds clients that have gone.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    /// Keeps only this symbol's rows.
    symbol: Option<String>,
    /// With `false`, no rows are sent.
    rows: Option<bool>,
}

impl Filter {
    fn passes(&self, row: &Row) -> bool {
        self.rows != Some(false) && self.symbol.as_ref().is_none_or(|name| **name == *row.symbol)
    }
}

pub async fn events(
    State(app): State<Arc<App>>,
    Params(filter): Params<Filter>,
) -> Result<Response, ApiError> {
    let place = app.streams.clone().try_acquire_owned();
    let _place = place.map_err(|_| ApiError::unavailable("too many event streams"))?;
    let commits = app.status.commits.subscribe();
    let listener = Listener { app, filter, commits, unsent: None, _place };
    let chunks = stream::unfold(listener, async |mut listener| {
        Some((listener.next_chunk().await.transpose()?, listener))
    });
    let body = Body::from_stream(stream::iter([Ok("retry: 2000\n\n".to_owned())]).chain(chunks));
    let headers = [(header::CONTENT_TYPE, "text/event-stream")];
    // The second header tells nginx not to hold events back.
    Ok((headers, [("x-accel-buffering", "no")], body).into_response())
}

struct Listener {
    app: Arc<App>,
    filter: Filter,
    commits: Receiver<Arc<Vec<Row>>>,
    /// The commit being sent, and how many of its rows are done.
    unsent: Option<(Arc<Vec<Row>>, usize)>,
    _place: OwnedSemaphorePermit,
}

impl Listener {
    async fn next_chunk(&mut self) -> Result<Option<String>, ApiError> {
        let (commit, done) = match self.unsent.take() {
            Some(unsent) => unsent,
            None => match tokio::time::timeout(KEEP_ALIVE, self.commits.recv()).await {
                Ok(Ok(commit)) => (commit, 0),
                Ok(Err(RecvError::Lagged(missed))) => {
                    return Ok(Some(event("lagged", &format!(r#"{{"commits":{missed}}}"#))));
                }
                Ok(Err(RecvError::Closed)) => return Ok(None),
                Err(_) => return Ok(Some(": keep-alive\n\n".to_owned())),
            },
        };
        let wanted = (done..commit.len()).filter(|&index| self.filter.passes(&commit[index]));
        let indices: Vec<usize> = wanted.take(ROWS_PER_CHUNK).collect();
        let Some(&last) = indices.last() else {
            return Ok(Some(event("commit", &format!(r#"{{"rows":{}}}"#, commit.len()))));
        };
        self.unsent = Some((commit.clone(), last + 1));
        let render = move || -> serde_json::Result<String> {
            let json = |index: usize| serde_json::to_string(&RowJson::from(&commit[index]));
            indices.into_iter().map(|index| Ok(event("row", &json(index)?))).collect()
        };
        self.app.api_lane.run(render).await?.map(Some).map_err(ApiError::internal)
    }
}

fn event(name: &str, json: &str) -> String {
    format!("event: {name}\ndata: {json}\n\n")
}
