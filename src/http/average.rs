//! `/api/v1/average-price`: the rolling average price as it was known at an instant.

use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::market::{Minute, Time};

use super::app::App;
use super::error::{ApiError, Params};
use super::json::{AsText, respond};
use super::params;
use super::stored::SymbolInfo;
use crate::query;

const MAX_PERIOD: usize = 10_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AverageParams {
    /// The stored name.
    symbol: String,
    /// RFC 3339. By default, the close of the newest bar.
    at: Option<String>,
    /// How many bars, at most 10,000. By default, the symbol's first rolling window.
    period: Option<usize>,
}

/// The rolling VWAP of the last bars that had closed at an instant.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "AveragePrice")]
pub struct AveragePriceJson<'a> {
    symbol: &'a str,
    at: AsText<Time>,
    period: usize,
    bars: usize,
    first_bar: Option<AsText<Time>>,
    last_bar: Option<AsText<Time>>,
    /// Null if there are fewer bars than the period.
    average_price: Option<f64>,
    sigma: Option<f64>,
    /// `mean_close` if the bars have no volume.
    fallback: Option<&'static str>,
    complete: bool,
}

pub async fn average_price(
    State(app): State<Arc<App>>,
    Params(request): Params<AverageParams>,
) -> Result<Response, ApiError> {
    app.query(answer(app.clone(), request)).await
}

async fn answer(app: Arc<App>, request: AverageParams) -> Result<Response, ApiError> {
    let at = request.at.as_deref().map(|at| params::instant("at", at)).transpose()?;
    let period = request.period.map(check_period).transpose()?;
    let mut info = SymbolInfo::find(&app.status, &*app.store, &request.symbol).await?;
    if let Some(last) = at.map(|at| Minute::containing(at) - 1).or(info.newest) {
        info.define_at(&*app.store, last).await?;
    }
    if info.composite.is_some() {
        return Err(ApiError::bad_request(
            "a composite has no rolling window; /api/v1/vwap gives any span of it",
        ));
    }
    let at = (at.or(info.newest.map(Minute::end)))
        .ok_or_else(|| ApiError::not_found(format!("{:?} has no bars yet", request.symbol)))?;
    let vwap = info.vwap();
    let period = (period.or(vwap.bar_windows().next())).ok_or_else(|| {
        ApiError::bad_request("the feed has no rolling window of bars: give period=")
    })?;

    // The bar that is open at `at` was not known then.
    let end = Minute::containing(at);
    let present = info.present(&app.live).await;
    let window =
        query::average_price(&*app.store, &info.symbol, &vwap, period, end, &present).await?;
    Ok(respond(&AveragePriceJson {
        symbol: &info.symbol,
        at: AsText(at),
        period: period.get(),
        bars: window.bars.len(),
        first_bar: window.bars.first().copied().map(AsText),
        last_bar: window.bars.last().copied().map(AsText),
        average_price: window.value.map(|value| value.vwap),
        sigma: window.value.map(|value| value.sigma),
        fallback: window.value.and_then(|value| value.is_mean_close.then_some("mean_close")),
        complete: window.complete,
    }))
}

fn check_period(period: usize) -> Result<NonZeroUsize, ApiError> {
    NonZeroUsize::new(period).filter(|period| period.get() <= MAX_PERIOD).ok_or_else(|| {
        ApiError::bad_request(format!("period is {period}; allowed: 1 to {MAX_PERIOD}"))
    })
}
