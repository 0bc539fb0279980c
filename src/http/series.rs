//! `/api/v1/series`: a session bar by bar, calculated again from the stored candles.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::indicator::{Indicator, SESSION_INDICATOR, VwapSettings};
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::vwap::{Calendar, Session};

use super::app::App;
use super::error::{ApiError, Params};
use super::json::{AsText, respond, zone_name};
use super::params::{self, wrong};
use super::point::{GapJson, Point, Thinning, Value, gaps};
use super::span;
use super::stored::SymbolInfo;
use crate::query::SessionSeries;
use crate::store::{Store, StoreError};

/// How many minutes before a session the one before it is looked for. It spans a long weekend.
const PREVIOUS_LOOKBACK: i64 = 10 * 1440;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SeriesParams {
    /// The stored name.
    symbol: String,
    /// The session, as YYYY-MM-DD. By default, the newest.
    date: Option<String>,
    /// The IANA zone of the session. By default, the stored session's.
    timezone: Option<String>,
    /// The local time at which the session starts. By default, the stored session's.
    session_start: Option<String>,
    /// RFC 3339. Gives the VWAP anchored there, across sessions, instead of a session.
    from: Option<String>,
    /// RFC 3339, with `from`. By default, now.
    to: Option<String>,
    /// Keeps only the last point of each interval, such as `5m`, `4h` or `1d`.
    interval: Option<String>,
    /// `running` or `weighted`. By default, the stored session's.
    bands: Option<String>,
    /// `typical`, `close` or `traded`. By default, the stored session's.
    price: Option<String>,
}

impl SeriesParams {
    /// The session's definition, with what the request replaces.
    fn vwap(&self, info: &SymbolInfo) -> Result<VwapSettings, ApiError> {
        let mut vwap = info.vwap();
        if let Some(name) = &self.timezone {
            let zone = TimeZone::get(name)
                .map_err(|_| wrong("timezone", name, "an IANA name such as America/New_York"))?;
            // The stored start and closed days say nothing of the sessions in another zone.
            if info.feed.is_none() && zone != vwap.calendar.zone {
                vwap.calendar = Calendar::default();
            }
            vwap.calendar.zone = zone;
        } else if !info.has_sessions() {
            return Err(ApiError::bad_request(format!(
                "no feed here has the sessions of {:?}: name their zone with timezone=",
                self.symbol
            )));
        }
        if let Some(time) = &self.session_start {
            vwap.calendar.start =
                time.parse().map_err(|_| wrong("session_start", time, "a time such as 17:00"))?;
        }
        params::replace_method(&mut vwap, self.bands.as_deref(), self.price.as_deref())?;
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

pub async fn series(
    State(app): State<Arc<App>>,
    Params(request): Params<SeriesParams>,
) -> Result<Response, ApiError> {
    let interval = params::interval(request.interval.as_deref())?;
    match request {
        SeriesParams { from: None, to: None, .. } => {
            let date = request.date()?;
            let loading = app.clone();
            let loaded = app.query(async move { load(&loading, &request, date).await }).await?;
            app.api_lane.run(move || render(loaded, interval)).await
        }
        SeriesParams { from: None, .. } => Err(ApiError::bad_request("to needs from")),
        SeriesParams {
            from: Some(from), date: None, timezone: None, session_start: None, ..
        } => {
            let SeriesParams { symbol, to, bands, price, .. } = request;
            span::series(app, span::SpanParams { symbol, from, to, bands, price }, interval).await
        }
        _ => Err(ApiError::bad_request(
            "from runs across sessions, so it takes no date, timezone or session_start",
        )),
    }
}

/// A session, bar by bar.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SessionSeries")]
pub struct SeriesJson<'a> {
    symbol: &'a str,
    feed: Option<&'a str>,
    date: AsText<Date>,
    timezone: String,
    start: AsText<Time>,
    end: AsText<Time>,
    band_method: &'static str,
    price: &'static str,
    tick_size: Option<f64>,
    previous: Option<PreviousSession>,
    /// False if a minute is missing, or the feed waits for an overdue bar.
    complete: bool,
    missing: Vec<GapJson>,
    points: Vec<Point<'a>>,
}

/// The closing value of the last session before, from its stored row.
#[derive(Serialize, JsonSchema)]
struct PreviousSession {
    date: AsText<Date>,
    vwap: f64,
    complete: bool,
}

struct Loaded {
    info: SymbolInfo,
    vwap: Arc<VwapSettings>,
    session: Session,
    series: SessionSeries,
    previous: Option<PreviousSession>,
}

async fn load(app: &App, request: &SeriesParams, date: Option<Date>) -> Result<Loaded, ApiError> {
    let mut info = SymbolInfo::find(&app.status, &*app.store, &request.symbol).await?;
    let newest = info.newest.or_else(|| info.market_time().map(Minute::containing));
    if date.is_none() && newest.is_none() {
        return Err(ApiError::not_found(format!("{:?} has no bars yet", request.symbol)));
    }
    let newest = newest.unwrap_or_default();
    info.define_session(&*app.store, date, newest).await?;
    let vwap = request.vwap(&info)?;
    let session = date.map_or_else(
        || vwap.calendar.session_at(newest.start()),
        |date| vwap.calendar.session_on(date),
    );
    let vwap = Arc::new(vwap);
    let present = info.present(&app.live).await;
    let series = SessionSeries::load(&*app.store, &info.symbol, &vwap, session, &present).await?;
    let previous = previous_session(&*app.store, &info.symbol, &vwap, session).await?;
    Ok(Loaded { info, vwap, session, series, previous })
}

/// `None` also where the row was made with other sessions or another price than `vwap` has.
async fn previous_session(
    store: &dyn Store,
    symbol: &Symbol,
    vwap: &VwapSettings,
    session: Session,
) -> Result<Option<PreviousSession>, StoreError> {
    let start = session.span().start;
    let before = Span::new(start - PREVIOUS_LOOKBACK, start);
    let rows = store.rows(std::slice::from_ref(symbol), before).await?.into_iter();
    let newest = rows
        .filter(|row| row.indicator_type == SESSION_INDICATOR)
        .max_by_key(|row| row.calculation_timestamp);
    Ok(newest.and_then(|row| {
        let session = vwap.calendar.session_at(row.calculation_timestamp);
        let is_alike = row.is_of(session) && row.metadata["price"] == vwap.price.name();
        let vwap = row.value_data["vwap"].as_f64().filter(|_| is_alike)?;
        Some(PreviousSession { date: AsText(session.date), vwap, complete: row.is_complete() })
    }))
}

fn render(Loaded { info, vwap, session, series, previous }: Loaded, interval: i64) -> Response {
    let indicators = vwap.indicators("");
    respond(&SeriesJson {
        symbol: &info.symbol,
        feed: info.feed.as_ref().map(|feed| feed.name.as_str()),
        date: AsText(session.date),
        timezone: zone_name(&vwap.calendar),
        start: AsText(session.period.start),
        end: AsText(session.period.end),
        band_method: vwap.bands.name(),
        price: vwap.price.name(),
        tick_size: info.state.tick_size,
        previous,
        complete: series.is_complete(),
        missing: gaps(&series.missing()),
        points: points(&indicators, series, interval),
    })
}

fn points(indicators: &[Arc<Indicator>], series: SessionSeries, interval: i64) -> Vec<Point<'_>> {
    let mut points = vec![];
    let mut thinning = Thinning::new(interval);
    series.make_records(|record| {
        let mut readings = record.readings();
        let of_session = readings.next().unwrap_or_default();
        let value = Value::new(&indicators[0].bands, of_session.value, of_session.is_complete);
        let with_values = indicators[1..].iter().zip(readings).filter(|(_, it)| it.value.is_some());
        let others = with_values.map(|(indicator, reading)| {
            let value = Value::new(&indicator.bands, reading.value, reading.is_complete);
            (indicator.name.as_str(), value)
        });
        let point = Point::new(&record.bar, value, others.collect());
        points.extend(thinning.push(record.bar.minute(), point));
    });
    points.extend(thinning.finish());
    points
}
