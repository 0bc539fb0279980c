//! `/api/v1/series`: a session bar by bar, calculated again from the stored candles.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use super::app::App;
use super::error::{ApiError, Params};
use super::json::{Text, respond, zone_name};
use super::stored::SymbolInfo;
use crate::indicator::{Indicator, IndicatorValue, VwapSettings};
use crate::market::{Minute, Span, Time};
use crate::stored::SessionSeries;
use crate::vwap::{BandMethod, Session};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    symbol: String,
    date: Option<String>,
    timezone: Option<String>,
    session_start: Option<String>,
    bands: Option<String>,
}

impl Request {
    /// The rules of the symbol's feed, with what the request replaces.
    fn vwap(&self, info: &SymbolInfo) -> Result<VwapSettings, ApiError> {
        let mut vwap = info.vwap();
        if let Some(name) = &self.timezone {
            vwap.calendar.zone = TimeZone::get(name)
                .map_err(|_| wrong("timezone", name, "an IANA name such as America/New_York"))?;
        } else if info.feed.is_none() {
            return Err(ApiError::bad_request(format!(
                "no feed here has the sessions of {:?}: name their zone with timezone=",
                self.symbol
            )));
        }
        if let Some(time) = &self.session_start {
            vwap.calendar.start =
                time.parse().map_err(|_| wrong("session_start", time, "a time such as 17:00"))?;
        }
        if let Some(name) = &self.bands {
            let method = BandMethod::ALL.into_iter().find(|method| method.name() == name);
            vwap.bands = method.ok_or_else(|| wrong("bands", name, "running or weighted"))?;
        }
        Ok(vwap)
    }

    fn date(&self) -> Result<Option<Date>, ApiError> {
        let parse = |text: &String| {
            let date = text.parse().ok().filter(|date: &Date| (1970..2200).contains(&date.year()));
            date.ok_or_else(|| wrong("date", text, "YYYY-MM-DD, from 1970 to 2199"))
        };
        self.date.as_ref().map(parse).transpose()
    }
}

fn wrong(key: &str, value: &str, allowed: &str) -> ApiError {
    ApiError::bad_request(format!("{key} is {value:?}; allowed: {allowed}"))
}

pub async fn series(
    State(app): State<Arc<App>>,
    Params(request): Params<Request>,
) -> Result<Response, ApiError> {
    let date = request.date()?;
    let info = SymbolInfo::find(&app.status, &*app.store, &request.symbol).await?;
    let vwap = request.vwap(&info)?;
    let newest = info.newest.map(Minute::start).or_else(|| info.market_time());
    let session = match (date, newest) {
        (Some(date), _) => vwap.calendar.session_on(date),
        (None, Some(time)) => vwap.calendar.session_at(time),
        (None, None) => {
            return Err(ApiError::not_found(format!("{:?} has no bars yet", request.symbol)));
        }
    };
    let (vwap, present) = (Arc::new(vwap), info.present().await);
    let series = SessionSeries::load(&*app.store, &info.symbol, &vwap, session, &present).await?;
    app.api_lane.run(move || render(&info, &vwap, session, series)).await
}

#[derive(Serialize)]
struct Series<'a> {
    symbol: &'a str,
    feed: Option<&'a str>,
    date: Text<Date>,
    timezone: String,
    start: Text<Time>,
    end: Text<Time>,
    band_method: &'static str,
    price: &'static str,
    tick_size: Option<f64>,
    complete: bool,
    missing: Vec<Gap>,
    points: Vec<Point<'a>>,
}

#[derive(Serialize)]
struct Gap {
    start: Text<Time>,
    end: Text<Time>,
}

#[derive(Serialize)]
struct Point<'a> {
    time: Text<Time>,
    open: f64,
    high: f64,
    low: f64,
    close: f64,
    volume: f64,
    quote_volume: Option<f64>,
    #[serde(flatten)]
    session: Option<Value<'a>>,
    /// The anchors and rolling windows that have a value as of this bar.
    #[serde(serialize_with = "by_name")]
    indicators: Vec<Value<'a>>,
}

/// The keys of `value_data`, null where there is no value, and `complete`.
struct Value<'a> {
    indicator: &'a Indicator,
    value: Option<IndicatorValue>,
    complete: bool,
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let value = self.value.map(|value| value.bands());
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("vwap", &value.map(|value| value.vwap))?;
        for band in &self.indicator.bands {
            map.serialize_entry(&band.upper_key, &value.map(|v| v.upper(band.multiplier)))?;
            map.serialize_entry(&band.lower_key, &value.map(|v| v.lower(band.multiplier)))?;
        }
        map.serialize_entry("position", &self.value.map(|value| value.position().name()))?;
        if self.value.is_some_and(|value| value.is_mean_close) {
            map.serialize_entry("fallback", "mean_close")?;
        }
        if self.value.is_some_and(|value| value.is_estimated) {
            map.serialize_entry("estimated", &true)?;
        }
        if let Some(value) = self.value.filter(|value| value.outliers > 0) {
            map.serialize_entry("outliers", &value.outliers)?;
        }
        map.serialize_entry("complete", &self.complete)?;
        map.end()
    }
}

fn by_name<S: Serializer>(values: &[Value], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(values.iter().map(|value| (&value.indicator.name, value)))
}

fn render(
    info: &SymbolInfo,
    vwap: &VwapSettings,
    session: Session,
    series: SessionSeries,
) -> Response {
    let indicators = vwap.indicators("");
    let missing = series.missing();
    let gap = |span: &Span| Gap { start: Text(span.start.start()), end: Text(span.end.start()) };
    respond(&Series {
        symbol: &info.symbol,
        feed: info.feed.as_ref().map(|feed| feed.name.as_str()),
        date: Text(session.date),
        timezone: zone_name(&vwap.calendar),
        start: Text(session.period.start),
        end: Text(session.period.end),
        band_method: vwap.bands.name(),
        price: vwap.price.name(),
        tick_size: info.state.tick_size,
        complete: series.is_complete(),
        missing: missing.spans().iter().map(gap).collect(),
        points: points(&indicators, session, series),
    })
}

fn points<'a>(
    indicators: &'a [Arc<Indicator>],
    session: Session,
    series: SessionSeries,
) -> Vec<Point<'a>> {
    let mut points = vec![];
    series.evaluate(session.span().end, |candle, evaluation| {
        let until = candle.minute() + 1;
        let mut values =
            indicators.iter().zip(evaluation.values(until)).map(|(indicator, value)| Value {
                indicator,
                value: value.map(|(value, _)| value),
                complete: value.map_or_else(
                    || evaluation.knows(session.period, until),
                    |(_, complete)| complete,
                ),
            });
        points.push(Point {
            time: Text(candle.time),
            open: candle.open,
            high: candle.high,
            low: candle.low,
            close: candle.close,
            volume: candle.volume,
            quote_volume: candle.quote_volume,
            session: values.next(),
            indicators: values.filter(|value| value.value.is_some()).collect(),
        });
    });
    points
}
