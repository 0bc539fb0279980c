//! `/api/v1/vwap` and `/api/v1/series?from=`: the VWAP from any instant.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::indicator::{Band, VwapSettings};
use vwapd_core::market::{Candle, Minute, Span, Time};
use vwapd_core::series::{LONGEST_SPAN_DAYS, SpanValue, span_between};

use super::app::App;
use super::error::{ApiError, Params};
use super::json::{AsText, respond};
use super::params;
use super::point::{GapJson, Point, Thinning, Value, gaps};
use super::stored::SymbolInfo;
use crate::net;
use crate::query::{SpanEnd, SpanReader};

/// Where the points go in the JSON of an [`AnchoredSeries`]. Inside a string, its quotes would be escaped.
const POINTS_KEY: &str = r#""points":["#;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SpanParams {
    /// The stored name.
    pub symbol: String,
    /// RFC 3339. The span holds the bars that open at or after it.
    pub from: String,
    /// RFC 3339. The span holds the bars that had closed by then. By default, now.
    pub to: Option<String>,
    /// `running` or `weighted`. By default, that of the span's last session.
    pub bands: Option<String>,
    /// `typical`, `close` or `traded`. By default, that of the span's last session.
    pub price: Option<String>,
}

/// What is asked for.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Subject")]
struct SubjectJson<'a> {
    symbol: &'a str,
    feed: Option<&'a str>,
    band_method: &'static str,
    price: &'static str,
    tick_size: Option<f64>,
    /// The start of the span's first minute.
    from: AsText<Time>,
}

/// What the span holds.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Totals")]
struct TotalsJson {
    /// The end of the span's last minute.
    to: AsText<Time>,
    volume: f64,
    bars: u64,
    missing_minutes: i64,
    /// The first 1,000 runs of them.
    missing: Vec<GapJson>,
}

/// The VWAP of a span.
#[derive(Serialize, JsonSchema)]
pub struct SpanVwap<'a> {
    #[serde(flatten)]
    subject: SubjectJson<'a>,
    #[serde(flatten)]
    value: Value<'a>,
    sigma: Option<f64>,
    #[serde(flatten)]
    totals: TotalsJson,
}

/// The VWAP since `from`, bar by bar.
#[derive(Serialize, JsonSchema)]
pub struct AnchoredSeries<'a> {
    #[serde(flatten)]
    subject: SubjectJson<'a>,
    points: Vec<Point<'a>>,
    /// Whether no minute of the span is missing.
    complete: bool,
    #[serde(flatten)]
    totals: TotalsJson,
}

/// A span that is being read. It holds no turn at the database between its pieces.
struct OpenSpan {
    info: SymbolInfo,
    vwap: VwapSettings,
    bands: Vec<Band>,
    reader: SpanReader,
}

impl OpenSpan {
    async fn open(app: &App, request: SpanParams) -> Result<Self, ApiError> {
        let from = params::instant("from", &request.from)?;
        let to = request.to.as_deref().map(|to| params::instant("to", to)).transpose()?;
        if let Some(to) = to {
            if to < from {
                return Err(ApiError::bad_request(format!("to, {to}, is before from, {from}")));
            }
            check_length(span_between(from, to))?;
        }
        let status = app.status.clone();
        let live = app.live.clone();
        let store = app.store.clone();
        let open = async move {
            let mut info = SymbolInfo::find(&status, &*store, &request.symbol).await?;
            let clock = info.market_time().unwrap_or_else(net::host_time);
            let now = info.newest.map_or(clock, |newest| clock.max(newest.end()));
            let (span, end) = match to {
                Some(to) if to <= now => (span_between(from, to), SpanEnd::Fixed),
                _ => (span_between(from, now), SpanEnd::Present),
            };
            check_length(span)?;
            info.define_at(&*store, span.last()).await?;
            let mut vwap = info.vwap();
            params::replace_method(&mut vwap, request.bands.as_deref(), request.price.as_deref())?;
            let symbol = &info.symbol;
            let present = info.present(&live).await;
            let reader = SpanReader::open(&*store, symbol, &vwap, (span, end), &present).await?;
            Ok(Self { bands: vwap.band_pairs(), info, vwap, reader })
        };
        app.query(open).await
    }

    /// Reads the next piece, and folds its bars into `state`.
    async fn advance<T: Send + 'static>(
        mut self,
        app: &App,
        mut state: T,
        fold: fn(&mut T, &Candle, SpanValue),
    ) -> Result<(Self, T), ApiError> {
        let store = app.store.clone();
        app.query_span(async move {
            self.reader.advance(&*store, |candle, value| fold(&mut state, candle, value)).await?;
            Ok((self, state))
        })
        .await
    }

    fn subject(&self) -> SubjectJson<'_> {
        SubjectJson {
            symbol: &self.info.symbol,
            feed: self.info.feed.as_ref().map(|feed| feed.name.as_str()),
            band_method: self.vwap.bands.name(),
            price: self.vwap.price.name(),
            tick_size: self.info.state.tick_size,
            from: AsText(self.reader.evaluation().span().start.start()),
        }
    }

    fn totals(&self) -> TotalsJson {
        let evaluation = self.reader.evaluation();
        let value = self.reader.value();
        TotalsJson {
            to: AsText(Minute::start(evaluation.span().end)),
            volume: value.volume,
            bars: value.bars,
            missing_minutes: evaluation.missing_minutes(),
            missing: gaps(evaluation.gaps()),
        }
    }

    /// The JSON of the series so far, before and after its points.
    fn around_points(&self) -> Result<(String, String), ApiError> {
        let subject = self.subject();
        let complete = self.reader.value().complete;
        let series = AnchoredSeries { subject, points: vec![], complete, totals: self.totals() };
        let mut before = serde_json::to_string(&series).map_err(ApiError::internal)?;
        let key = before.find(POINTS_KEY).ok_or_else(|| ApiError::internal("no points"))?;
        let after = before.split_off(key + POINTS_KEY.len());
        Ok((before, after))
    }
}

fn check_length(span: Span) -> Result<(), ApiError> {
    if span.len() > LONGEST_SPAN_DAYS * 1440 {
        let message = format!("the span from {span} is over the limit of {LONGEST_SPAN_DAYS} days");
        return Err(ApiError::bad_request(message));
    }
    Ok(())
}

pub async fn vwap(
    State(app): State<Arc<App>>,
    Params(request): Params<SpanParams>,
) -> Result<Response, ApiError> {
    let mut query = OpenSpan::open(&app, request).await?;
    while !query.reader.is_finished() {
        (query, ()) = query.advance(&app, (), |(), _, _| ()).await?;
    }
    let SpanValue { value, complete, .. } = query.reader.value();
    Ok(respond(&SpanVwap {
        subject: query.subject(),
        value: Value::new(&query.bands, value, complete),
        sigma: value.map(|value| value.sigma),
        totals: query.totals(),
    }))
}

/// The points that are yet to be sent.
struct Unsent {
    /// Earlier bars get no point.
    first_point: Minute,
    thinning: Thinning<(Candle, SpanValue)>,
    ready: Vec<(Candle, SpanValue)>,
    is_first: bool,
}

/// Reads each piece only once the client has taken the last, so that no length of series fills the memory.
pub async fn series(
    app: Arc<App>,
    request: SpanParams,
    first_point: Minute,
    interval: i64,
) -> Result<Response, ApiError> {
    let query = OpenSpan::open(&app, request).await?;
    let (head, _) = query.around_points()?;
    let unsent =
        Unsent { first_point, thinning: Thinning::new(interval), ready: vec![], is_first: true };
    // Up to here a failure has a status. A later one cuts the reply short.
    let (first, rest) = next_text(app.clone(), query, unsent).await?;
    let later = stream::try_unfold(rest, move |rest| {
        let next = rest.map(|(query, unsent)| next_text(app.clone(), query, unsent));
        async move {
            match next {
                Some(next) => next.await.map(Some),
                None => Ok(None),
            }
        }
    });
    let body = Body::from_stream(stream::iter([head.into_bytes(), first].map(Ok)).chain(later));
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

/// The JSON of the next piece, and what is needed for the one after it.
async fn next_text(
    app: Arc<App>,
    query: OpenSpan,
    unsent: Unsent,
) -> Result<(Vec<u8>, Option<(OpenSpan, Unsent)>), ApiError> {
    let keep = |unsent: &mut Unsent, candle: &Candle, value| {
        if candle.minute() >= unsent.first_point {
            unsent.ready.extend(unsent.thinning.push(candle.minute(), (*candle, value)));
        }
    };
    let (query, mut unsent) = query.advance(&app, unsent, keep).await?;
    let render = move || {
        let mut text = vec![];
        let is_last = query.reader.is_finished();
        let last = if is_last { unsent.thinning.finish() } else { None };
        for (candle, span) in std::mem::take(&mut unsent.ready).into_iter().chain(last) {
            text.extend((!std::mem::take(&mut unsent.is_first)).then_some(b','));
            let value = Value::new(&query.bands, span.value, span.complete);
            let point = Point::new(&candle, value, vec![]);
            serde_json::to_writer(&mut text, &point).map_err(ApiError::internal)?;
        }
        if is_last {
            text.extend(query.around_points()?.1.bytes());
        }
        Ok((text, (!is_last).then_some((query, unsent))))
    };
    app.api_lane.run(render).await?
}
