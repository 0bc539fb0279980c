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
use super::stored::{ALL_TIME, History, SymbolInfo};
use crate::indicator::{Calculator, VwapSettings};
use crate::market::{Minute, Span, Time};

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
    let vwap = VwapSettings { rolling: vec![period], anchors: vec![], ..vwap };

    // The bar that is open at `at` was not known then.
    let end = Minute::containing(at);
    // Asking for one bar more than the period makes a full window count as warm.
    let reach = VwapSettings { rolling: vec![period.saturating_add(1)], ..vwap.clone() };
    let history =
        History::load(&*app.store, &info.symbol, &reach, Span::new(end, end), end).await?;

    let render = move || {
        let window = &history.bars[history.bars.len().saturating_sub(period.get())..];
        let mut calculator = Calculator::new(vwap.clone());
        window.iter().for_each(|(candle, source)| calculator.push(candle, *source));
        let value = calculator.values().last().flatten();
        let covered = value.and(window.first()).map(|(first, _)| Span::new(first.minute(), end));
        respond(&json!({
            "symbol": &*info.symbol,
            "at": Text(at),
            "period": period,
            "bars": window.len(),
            "first_bar": window.first().map(|(candle, _)| Text(candle.time)),
            "last_bar": window.last().map(|(candle, _)| Text(candle.time)),
            "average_price": value.map(|value| value.vwap),
            "sigma": value.map(|value| value.sigma),
            "fallback": value.and_then(|value| value.is_mean_close.then_some("mean_close")),
            "complete": covered.is_some_and(|span| history.is_complete(span)),
        }))
    };
    app.api_lane.run(render).await
}

fn parse_instant(text: &str) -> Result<Time, ApiError> {
    // A `+` that the client did not escape arrives as a space.
    let parsed = text.parse().or_else(|_| text.replace(' ', "+").parse()).map(Time::from_jiff);
    parsed.ok().filter(|&time| ALL_TIME.contains(Minute::containing(time))).ok_or_else(|| {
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
