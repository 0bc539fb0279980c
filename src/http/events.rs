//! `/api/v1/events`: committed rows and crossings as server-sent events.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::response::Response;
use futures_util::stream;
use serde::Deserialize;
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use vwapd_core::indicator::Row;
use vwapd_engine::crossing::CrossingEvent;

use super::app::App;
use super::error::{ApiError, Params};
use super::json::RowJson;
use super::sse::event_stream;
use crate::webhooks::EventJson;

/// Rows rendered at a time, and only once the client has taken the last: this bounds its buffer.
const ROWS_PER_CHUNK: usize = 256;
/// Keeps proxies from closing a quiet stream, and finds clients that have gone.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EventsParams {
    /// Keeps only this symbol's rows and crossings.
    symbol: Option<String>,
    /// With `false`, no rows are sent.
    rows: Option<bool>,
}

impl EventsParams {
    fn passes(&self, row: &Row) -> bool {
        self.rows != Some(false) && self.has(&row.symbol)
    }

    fn has(&self, symbol: &str) -> bool {
        self.symbol.as_ref().is_none_or(|name| name == symbol)
    }
}

pub async fn events(
    State(app): State<Arc<App>>,
    Params(filter): Params<EventsParams>,
) -> Result<Response, ApiError> {
    let _place = app.place_for_stream()?;
    let commits = app.status.commits.subscribe();
    let crossings = app.webhooks.subscribe();
    let listener = Listener { app, filter, commits, crossings, unsent: None, _place };
    let chunks = stream::unfold(listener, async |mut listener| {
        Some((listener.next_chunk().await.transpose()?, listener))
    });
    Ok(event_stream(chunks))
}

#[derive(Clone)]
enum Committed {
    Rows(Arc<Vec<Row>>),
    Crossings(Arc<Vec<CrossingEvent>>),
}

impl Committed {
    /// The indices of the next entries to send.
    fn chunk(&self, done: usize, filter: &EventsParams) -> Vec<usize> {
        let (len, passes): (_, &dyn Fn(&usize) -> bool) = match self {
            Self::Rows(rows) => (rows.len(), &|&index| filter.passes(&rows[index])),
            Self::Crossings(all) => (all.len(), &|&index| filter.has(&all[index].symbol)),
        };
        (done..len).filter(passes).take(ROWS_PER_CHUNK).collect()
    }

    fn render(&self, index: usize) -> serde_json::Result<String> {
        Ok(match self {
            Self::Rows(rows) => event("row", &serde_json::to_string(&RowJson::from(&rows[index]))?),
            Self::Crossings(all) => {
                event("crossing", &serde_json::to_string(&EventJson::of(&all[index]))?)
            }
        })
    }
}

struct Listener {
    app: Arc<App>,
    filter: EventsParams,
    commits: Receiver<Arc<Vec<Row>>>,
    crossings: Receiver<Arc<Vec<CrossingEvent>>>,
    /// What is being sent, and how many of its entries are done.
    unsent: Option<(Committed, usize)>,
    _place: OwnedSemaphorePermit,
}

impl Listener {
    /// A write's crossings come before its rows.
    async fn receive(&mut self) -> Result<Committed, RecvError> {
        tokio::select! {
            biased;
            crossings = self.crossings.recv() => crossings.map(Committed::Crossings),
            rows = self.commits.recv() => rows.map(Committed::Rows),
        }
    }

    async fn next_chunk(&mut self) -> Result<Option<String>, ApiError> {
        loop {
            let (commit, done) = match self.unsent.take() {
                Some(unsent) => unsent,
                None => match tokio::time::timeout(KEEP_ALIVE, self.receive()).await {
                    Ok(Ok(commit)) => (commit, 0),
                    Ok(Err(RecvError::Lagged(missed))) => {
                        return Ok(Some(event("lagged", &format!(r#"{{"commits":{missed}}}"#))));
                    }
                    Ok(Err(RecvError::Closed)) => return Ok(None),
                    Err(_) => return Ok(Some(": keep-alive\n\n".to_owned())),
                },
            };
            let indices = commit.chunk(done, &self.filter);
            if let Some(&last) = indices.last() {
                self.unsent = Some((commit.clone(), last + 1));
                let render = move || -> serde_json::Result<String> {
                    indices.into_iter().map(|index| commit.render(index)).collect()
                };
                return self.app.api_lane.run(render).await?.map(Some).map_err(ApiError::internal);
            }
            if let Committed::Rows(rows) = commit {
                return Ok(Some(event("commit", &format!(r#"{{"rows":{}}}"#, rows.len()))));
            }
        }
    }
}

fn event(name: &str, json: &str) -> String {
    format!("event: {name}\ndata: {json}\n\n")
}
