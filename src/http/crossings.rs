//! `/api/v1/crossings`: the stored events of this daemon's webhooks.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::market::{Minute, Span};

use super::app::App;
use super::error::{ApiError, Params};
use super::json::respond;
use super::params;
use crate::webhooks::EventJson;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CrossingsParams {
    /// The stored name.
    symbol: String,
    /// RFC 3339. Keeps the bars that open at or after it.
    from: Option<String>,
    /// RFC 3339. Keeps the bars that open before it.
    to: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct Crossings<'a> {
    /// Oldest first.
    crossings: Vec<EventJson<'a>>,
}

pub async fn crossings(
    State(app): State<Arc<App>>,
    Params(request): Params<CrossingsParams>,
) -> Result<Response, ApiError> {
    let minute = |key, text: Option<String>, default| {
        text.map_or(Ok(default), |text| params::instant(key, &text).map(Minute::at_or_after))
    };
    let start = minute("from", request.from, Span::ALL_TIME.start)?;
    let span = Span::new(start, minute("to", request.to, Span::ALL_TIME.end)?);
    let store = app.store.clone();
    let webhooks = app.webhooks.clone();
    app.query(async move {
        let events = webhooks.stored_events(&*store, request.symbol.into(), span).await?;
        Ok(respond(&Crossings { crossings: events.iter().map(EventJson::of).collect() }))
    })
    .await
}
