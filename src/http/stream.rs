//! `/api/v1/stream`: minute records as server-sent events that a client can resume.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use futures_util::stream::unfold;
use serde::Deserialize;
use vwapd_core::market::Minute;

use super::app::App;
use super::error::{ApiError, Params};
use super::params::instant;
use super::sse::event_stream;
use crate::record_stream::{StreamRefusal, StreamRequest};

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StreamParams {
    /// Stored names, composites and patterns with `*` and `?`, separated by commas. By default, all.
    symbols: Option<String>,
    /// The stream starts with the bars that open at this instant or later, at most 72 hours ago. By
    /// default, it starts with each symbol's newest record.
    since: Option<String>,
}

pub async fn stream(
    State(app): State<Arc<App>>,
    Params(params): Params<StreamParams>,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let place = app.place_for_stream()?;
    let since = params.since.map(|text| instant("since", &text)).transpose()?;
    let last_id = headers.get("last-event-id").filter(|id| !id.is_empty());
    let request = StreamRequest {
        symbols: params.symbols.unwrap_or_else(|| "*".into()),
        since: since.map(Minute::at_or_after),
        last_id: last_id.map(|id| String::from_utf8_lossy(id.as_bytes()).into_owned()),
    };
    let reader = app.stream.open(request).await?;
    Ok(event_stream(unfold((reader, place), async |(mut reader, place)| {
        Some((Ok(reader.next_chunk().await?), (reader, place)))
    })))
}

impl From<StreamRefusal> for ApiError {
    fn from(refusal: StreamRefusal) -> Self {
        let status = match refusal {
            StreamRefusal::Invalid(_) => StatusCode::BAD_REQUEST,
            StreamRefusal::Unknown(_) => StatusCode::NOT_FOUND,
            StreamRefusal::Expired(_) => StatusCode::GONE,
            StreamRefusal::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, refusal)
    }
}
