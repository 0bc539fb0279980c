//! A bar with its values, as both kinds of series have it.

use std::borrow::Cow;
use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use vwapd_core::indicator::{Band, IndicatorValue};
use vwapd_core::market::{Candle, Minute, MinuteSet, Span, Time};
use vwapd_core::vwap::Vwap;

use super::json::AsText;

/// A 1-minute bar, and the values as of it.
#[derive(Serialize, JsonSchema)]
pub struct Point<'a> {
    /// When the bar opened.
    time: AsText<Time>,
    open: f64,
    high: f64,
    low: f64,
    close: f64,
    volume: f64,
    quote_volume: Option<f64>,
    #[serde(flatten)]
    value: Value<'a>,
    /// The anchors and rolling windows that have a value, by `indicator_type`.
    #[serde(serialize_with = "by_name")]
    #[schemars(with = "BTreeMap<String, Value>")]
    indicators: Vec<(&'a str, Value<'a>)>,
}

impl<'a> Point<'a> {
    pub fn new(candle: &Candle, value: Value<'a>, indicators: Vec<(&'a str, Value<'a>)>) -> Self {
        let Candle { time, open, high, low, close, volume, quote_volume, .. } = *candle;
        Self { time: AsText(time), open, high, low, close, volume, quote_volume, value, indicators }
    }
}

fn by_name<S: Serializer>(values: &[(&str, Value)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(values.iter().map(|(name, value)| (name, value)))
}

/// A VWAP with its bands. They are null until some volume has traded.
#[derive(Serialize, JsonSchema)]
pub struct Value<'a> {
    #[serde(flatten)]
    levels: Levels<'a>,
    /// Where the newest close stands: `above`, `below` or `at`.
    position: Option<&'static str>,
    /// `mean_close` for a rolling window without volume.
    #[serde(skip_serializing_if = "Option::is_none")]
    fallback: Option<&'static str>,
    /// The typical price stood in for some bar's traded price.
    #[serde(skip_serializing_if = "Option::is_none")]
    estimated: Option<bool>,
    /// How many bars count despite an anomalous price.
    #[serde(skip_serializing_if = "Option::is_none")]
    outliers: Option<u32>,
    /// How many of the minutes an operator has overridden.
    #[serde(skip_serializing_if = "Option::is_none")]
    overrides: Option<u32>,
    /// Whether no minute that the value covers is missing.
    complete: bool,
}

impl<'a> Value<'a> {
    pub fn new(bands: &'a [Band], value: Option<IndicatorValue>, complete: bool) -> Self {
        Self {
            levels: Levels { bands, value: value.map(|value| value.bands()) },
            position: value.map(|value| value.position().name()),
            fallback: value.and_then(|value| value.is_mean_close.then_some("mean_close")),
            estimated: value.and_then(|value| value.is_estimated.then_some(true)),
            outliers: value.map(|value| value.outliers).filter(|&count| count > 0),
            overrides: value.map(|value| value.overrides).filter(|&count| count > 0),
            complete,
        }
    }
}

/// The numbers of `value_data`, whose keys depend on the feed's bands.
pub struct Levels<'a> {
    bands: &'a [Band],
    value: Option<Vwap>,
}

impl Serialize for Levels<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("vwap", &self.value.map(|value| value.vwap))?;
        for band in self.bands {
            map.serialize_entry(&band.upper_key, &self.value.map(|v| v.upper(band.multiplier)))?;
            map.serialize_entry(&band.lower_key, &self.value.map(|v| v.lower(band.multiplier)))?;
        }
        map.end()
    }
}

impl JsonSchema for Levels<'_> {
    fn schema_name() -> Cow<'static, str> {
        "Levels".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let number = generator.subschema_for::<Option<f64>>();
        let keys = ["vwap", "vwap_upper_1sd", "vwap_lower_1sd", "vwap_upper_2sd", "vwap_lower_2sd"];
        json_schema!({
            "type": "object",
            "properties": BTreeMap::from(keys.map(|key| (key, &number))),
            "required": keys,
            "patternProperties": { "^vwap_(upper|lower)_[0-9.]+sd$": number },
        })
    }
}

/// A run of minutes that have no stored bar, and are not known to have had none.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Gap")]
pub struct GapJson {
    start: AsText<Time>,
    /// Exclusive.
    end: AsText<Time>,
}

pub fn gaps(missing: &MinuteSet) -> Vec<GapJson> {
    let gap =
        |span: &Span| GapJson { start: AsText(span.start.start()), end: AsText(span.end.start()) };
    missing.spans().iter().map(gap).collect()
}

/// Keeps the last item of each interval. Intervals are counted from the Unix epoch.
pub struct Thinning<T> {
    minutes: i64,
    held: Option<(i64, T)>,
}

impl<T> Thinning<T> {
    pub const fn new(minutes: i64) -> Self {
        Self { minutes, held: None }
    }

    /// Gives the item before this one, if that was the last of its interval.
    pub fn push(&mut self, minute: Minute, item: T) -> Option<T> {
        let interval = minute.0.div_euclid(self.minutes);
        let before = self.held.replace((interval, item));
        before.filter(|(its, _)| *its != interval).map(|(_, item)| item)
    }

    pub fn finish(&mut self) -> Option<T> {
        self.held.take().map(|(_, item)| item)
    }
}
