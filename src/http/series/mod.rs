//! `/api/v1/series`: a session bar by bar, calculated again from the stored candles.
//!
//! `previous` adds the closing value of the session before, and `details` adds the unusual bars and a
//! composite's members. A request with `from` goes to `span` instead.

mod details;
mod previous;

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vwapd_core::indicator::{Indicator, VwapSettings};
use vwapd_core::market::{Minute, Time};
use vwapd_core::series::{Crossing, Level, Sides};
use vwapd_core::vwap::{Calendar, Session};

use self::details::SessionDetails;
use self::previous::{PreviousSession, previous_session};
use super::app::App;
use super::error::{ApiError, Params};
use super::json::{AsText, respond, zone_name};
use super::params::{self, wrong};
use super::point::{GapJson, Point, Thinning, Value, gaps};
use super::span;
use super::stored::SymbolInfo;
use crate::query::SessionSeries;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SeriesParams {
    /// The stored name.
    symbol: String,
    /// The session, as YYYY-MM-DD. By default, the newest.
    date: Option<String>,
    /// RFC 3339. Chooses the session that holds this instant, in place of `date`.
    at: Option<String>,
    /// The IANA zone of the session. By default, the stored session's.
    timezone: Option<String>,
    /// The local time at which the session starts. By default, the stored session's.
    session_start: Option<String>,
    /// RFC 3339. Gives the VWAP anchored there, across sessions, instead of a session.
    from: Option<String>,
    /// RFC 3339, with `from`. By default, now.
    to: Option<String>,
    /// RFC 3339, with `from`. Leaves out the points of earlier bars, which still count.
    points_from: Option<String>,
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

    fn session(&self) -> Result<AskedSession, ApiError> {
        match (&self.date, &self.at) {
            (None, None) => Ok(AskedSession::Newest),
            (Some(date), None) => params::date("date", date).map(AskedSession::On),
            (None, Some(at)) => {
                Ok(AskedSession::At(Minute::containing(params::instant("at", at)?)))
            }
            (Some(_), Some(_)) => Err(ApiError::bad_request("give either date or at")),
        }
    }
}

#[derive(Clone, Copy)]
enum AskedSession {
    Newest,
    On(Date),
    At(Minute),
}

pub async fn series(
    State(app): State<Arc<App>>,
    Params(request): Params<SeriesParams>,
) -> Result<Response, ApiError> {
    let interval = params::interval(request.interval.as_deref())?;
    match request {
        SeriesParams { from: None, to: None, points_from: None, .. } => {
            let asked = request.session()?;
            let loading = app.clone();
            let loaded = app.query(async move { load(&loading, &request, asked).await }).await?;
            app.api_lane.run(move || render(loaded, interval)).await
        }
        SeriesParams { from: None, to: None, .. } => {
            Err(ApiError::bad_request("points_from needs from"))
        }
        SeriesParams { from: None, .. } => Err(ApiError::bad_request("to needs from")),
        SeriesParams {
            from: Some(from),
            date: None,
            at: None,
            timezone: None,
            session_start: None,
            ..
        } => {
            let SeriesParams { symbol, to, points_from, bands, price, .. } = request;
            let first =
                points_from.map(|text| params::instant("points_from", &text)).transpose()?;
            let first_point = first.map(Minute::at_or_after).unwrap_or_default();
            let span = span::SpanParams { symbol, from, to, bands, price };
            span::series(app, span, first_point, interval).await
        }
        _ => Err(ApiError::bad_request(
            "from runs across sessions, so it takes no date, at, timezone or session_start",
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
    /// Whether the session has ended.
    closed: bool,
    #[serde(flatten)]
    details: SessionDetails,
    /// The bars that closed on the other side of the session's VWAP than the bar before, oldest first.
    crossings: Vec<CrossingJson>,
}

/// A bar that closed on the other side of the session's VWAP than the bar before.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "VwapCrossing")]
struct CrossingJson {
    /// When the bar opened.
    time: AsText<Time>,
    /// `up` or `down`.
    direction: &'static str,
    /// The VWAP as of this bar.
    value: f64,
}

impl From<Crossing> for CrossingJson {
    fn from(Crossing { minute, direction, value, .. }: Crossing) -> Self {
        Self { time: AsText(minute.start()), direction: direction.name(), value }
    }
}

struct Loaded {
    info: SymbolInfo,
    vwap: Arc<VwapSettings>,
    session: Session,
    series: SessionSeries,
    previous: Option<PreviousSession>,
    details: SessionDetails,
}

async fn load(app: &App, request: &SeriesParams, asked: AskedSession) -> Result<Loaded, ApiError> {
    let mut info = SymbolInfo::find(&app.status, &*app.store, &request.symbol).await?;
    let newest = info.newest.or_else(|| info.market_time().map(Minute::containing));
    let no_bars = || ApiError::not_found(format!("{:?} has no bars yet", request.symbol));
    let (date, minute) = match asked {
        AskedSession::Newest => (None, newest.ok_or_else(no_bars)?),
        AskedSession::On(date) => (Some(date), newest.unwrap_or_default()),
        AskedSession::At(minute) => (None, minute),
    };
    info.define_session(&*app.store, date, minute).await?;
    let vwap = request.vwap(&info)?;
    let session = date.map_or_else(
        || vwap.calendar.session_at(minute.start()),
        |date| vwap.calendar.session_on(date),
    );
    let vwap = Arc::new(vwap);
    let present = info.present(&app.live).await;
    let series = SessionSeries::load(&*app.store, &info.symbol, &vwap, session, &present).await?;
    let previous = previous_session(&*app.store, &info.symbol, &vwap, session).await?;
    let details = SessionDetails::load(&*app.store, &info, session, &series).await?;
    Ok(Loaded { info, vwap, session, series, previous, details })
}

fn render(loaded: Loaded, interval: i64) -> Response {
    let Loaded { info, vwap, session, series, previous, details } = loaded;
    let indicators = vwap.indicators("");
    let complete = series.is_complete();
    let closed = series.is_closed();
    let missing = gaps(&series.missing());
    let (points, crossings) = points_and_crossings(&indicators, series, interval);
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
        complete,
        closed,
        missing,
        details,
        crossings,
        points,
    })
}

fn points_and_crossings(
    indicators: &[Arc<Indicator>],
    series: SessionSeries,
    interval: i64,
) -> (Vec<Point<'_>>, Vec<CrossingJson>) {
    let mut points = vec![];
    let mut thinning = Thinning::new(interval);
    let mut crossings = vec![];
    let mut sides = Sides::default();
    let only_vwap = Level::all(&[]);
    series.make_records(|record| {
        record.find_crossings(&mut sides, &only_vwap, |found| crossings.push(found.into()));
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
    (points, crossings)
}
