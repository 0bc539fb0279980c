//! `/api/v1/average-price`: the rolling average price as it was known at an instant.

use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use serde::Deserialize;
use serde_json::json;

use super::app::App;
use super::error::{ApiError, Params};
use super::json::{Text, respond};
use super::stored::SymbolInfo;
use crate::market::{Minute, Span, Time};
use crate::stored;

const MAX_PERIOD: usize = 10_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    symbol: String,
    at: Option<String>,
    period: Option<usize>,
}

pub async fn average_price(
    State(app): State<Arc<App>>,
    Params(request): Params<Request>,
) -> Result<Response, ApiError> {
    let at = request.at.as_deref().map(parse_instant).transpose()?;
    let period = request.period.map(check_period).transpose()?;
    let info = SymbolInfo::find(&app.status, &*app.store, &request.symbol).await?;
    let at = (at.or(info.newest.map(Minute::end)))
        .ok_or_else(|| ApiError::not_found(format!("{:?} has no bars yet", request.symbol)))?;
    let vwap = info.vwap();
    let period = (period.or(vwap.rolling.first().copied()))
        .ok_or_else(|| ApiError::bad_request("the feed has no rolling window: give period="))?;

    // The bar that is open at `at` was not known then.
    let (end, present) = (Minute::containing(at), info.present().await);
    let window =
        stored::average_price(&*app.store, &info.symbol, &vwap, period, end, &present).await?;
    Ok(respond(&json!({
        "symbol": &*info.symbol,
        "at": Text(at),
        "period": period,
        "bars": window.bars.len(),
        "first_bar": window.bars.first().copied().map(Text),
        "last_bar": window.bars.last().copied().map(Text),
        "average_price": window.value.map(|value| value.vwap),
        "sigma": window.value.map(|value| value.sigma),
        "fallback": window.value.and_then(|value| value.is_mean_close.then_some("mean_close")),
        "complete": window.complete,
    })))
}

fn parse_instant(text: &str) -> Result<Time, ApiError> {
    // A `+` that the client did not escape arrives as a space.
    let parsed = text.parse().or_else(|_| text.replace(' ', "+").parse()).map(Time::from_jiff);
    parsed
        .ok()
        .filter(|&time| time.millis() >= 0 && Span::ALL_TIME.contains(Minute::containing(time)))
        .ok_or_else(|| {
            ApiError::bad_request(format!(
                "at is {text:?}; allowed: RFC 3339 from 1970 to 2199, such as 2025-01-02T13:07:30Z"
            ))
        })
}

fn check_period(period: usize) -> Result<NonZeroUsize, ApiError> {
    NonZeroUsize::new(period).filter(|period| period.get() <= MAX_PERIOD).ok_or_else(|| {
        ApiError::bad_request(format!("period is {period}; allowed: 1 to {MAX_PERIOD}"))
    })
}
