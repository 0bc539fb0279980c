//! Pieces of JSON that several answers share.

use std::borrow::Cow;
use std::fmt::Display;

use axum::Json;
use axum::response::{IntoResponse, Response};
use jiff::civil;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use vwapd_core::indicator::Row;
use vwapd_core::market::Time;
use vwapd_core::vwap::Calendar;

use crate::store::RevisionSummary;

/// Serialises as the text that it displays.
pub struct AsText<T>(pub T);

impl<T: Display> Serialize for AsText<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// The name that OpenAPI has for the text of a type.
pub trait TextFormat {
    const NAME: &str;
}

impl TextFormat for Time {
    const NAME: &str = "date-time";
}

impl TextFormat for civil::Date {
    const NAME: &str = "date";
}

impl TextFormat for civil::Time {
    const NAME: &str = "time-local";
}

impl<T: TextFormat> JsonSchema for AsText<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::NAME.into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": T::NAME })
    }
}

/// Serialises here and now, so a caller on a [`super::app::Lane`] keeps that work there.
pub fn respond(body: &impl Serialize) -> Response {
    Json(body).into_response()
}

/// The IANA name, or the offset of a zone that has none.
pub fn zone_name(calendar: &Calendar) -> String {
    match calendar.zone.iana_name() {
        Some(name) => name.to_owned(),
        None => {
            let seconds = calendar.zone.to_offset(jiff::Timestamp::UNIX_EPOCH).seconds();
            let sign = if seconds < 0 { '-' } else { '+' };
            let minutes = seconds.abs() / 60;
            format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60)
        }
    }
}

/// A row with the columns and the very JSON that `daily_indicators` has.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Row")]
pub struct RowJson<'a> {
    symbol: &'a str,
    indicator_type: &'a str,
    timeframe: &'static str,
    calculation_timestamp: AsText<Time>,
    expiration_date: AsText<Time>,
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    value_data: Option<Box<RawValue>>,
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    metadata: Option<Box<RawValue>>,
}

impl<'a> From<&'a Row> for RowJson<'a> {
    fn from(row: &'a Row) -> Self {
        let column = |write: fn(&Row, &mut String)| {
            let mut json = String::new();
            write(row, &mut json);
            RawValue::from_string(json).ok()
        };
        Self {
            symbol: &row.symbol,
            indicator_type: &row.indicator.name,
            timeframe: "1min",
            calculation_timestamp: AsText(row.minute().start()),
            expiration_date: AsText(row.session.period.end),
            value_data: column(Row::write_value_data),
            metadata: column(Row::write_metadata),
        }
    }
}

/// A change to a stored bar.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Revision")]
pub struct RevisionJson {
    symbol: String,
    /// When the bar opened.
    time: AsText<Time>,
    changed_at: AsText<Time>,
    cause: String,
    /// The reason of an override.
    reason: Option<String>,
    /// Null if the minute had no bar.
    old_close: Option<f64>,
    new_close: Option<f64>,
}

impl From<RevisionSummary> for RevisionJson {
    fn from(revision: RevisionSummary) -> Self {
        Self {
            symbol: revision.symbol,
            time: AsText(revision.minute.start()),
            changed_at: AsText(revision.changed_at),
            cause: revision.cause,
            reason: revision.reason,
            old_close: revision.old_close,
            new_close: revision.new_close,
        }
    }
}
