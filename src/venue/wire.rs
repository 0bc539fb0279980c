//! Helpers for reading and writing the venues' wire formats.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::{self, Deserialize, Deserializer};
use serde_json::value::RawValue;
use vwapd_core::market::{Candle, MinuteSet, Span, Time};

use super::{BadFrame, Credentials, Reply, RestError};

/// Characters of an error body that are quoted.
const EXCERPT_CHARS: usize = 200;

/// A number, whether it is sent bare or as a string.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number(pub f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = f64;
            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a number")
            }
            fn visit_f64<E>(self, number: f64) -> Result<f64, E> {
                Ok(number)
            }
            fn visit_u64<E>(self, number: u64) -> Result<f64, E> {
                Ok(number as f64)
            }
            fn visit_i64<E>(self, number: i64) -> Result<f64, E> {
                Ok(number as f64)
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
                fast_float2::parse(text)
                    .map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self))
            }
        }
        deserializer.deserialize_any(Visitor).map(Self)
    }
}

/// An instant in RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp(pub Time);

impl<'de> Deserialize<'de> for Stamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = <&str>::deserialize(deserializer)?;
        text.parse().map(|stamp| Self(Time::from_jiff(stamp))).map_err(de::Error::custom)
    }
}

/// A tick or lot size, where a venue sends an empty string for none.
pub fn increment(text: &str) -> Option<f64> {
    text.parse().ok().filter(|step: &f64| *step > 0.0 && step.is_finite())
}

/// A tick or lot size that is given as a number of decimal places.
pub fn decimal_step(places: u8) -> Option<f64> {
    increment(&format!("1e-{places}"))
}

/// Reads every item, so that a bad one does not cost the others, and returns the first error.
pub fn each_item<'a>(
    items: impl IntoIterator<Item = &'a RawValue>,
    mut read: impl FnMut(&'a str) -> Result<(), BadFrame>,
) -> Result<(), BadFrame> {
    let mut outcome = Ok(());
    for item in items {
        outcome = outcome.and(read(item.get()));
    }
    outcome
}

/// Refuses text that would be more than one ticker in a stock vendor's lists and paths.
pub fn check_ticker(symbol: &str) -> Result<(), String> {
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || ".-*?".contains(letter);
    if symbol.chars().all(is_allowed) && !symbol.starts_with('.') {
        return Ok(());
    }
    Err("a ticker has only letters, digits, dots and hyphens, as in BRK.B".into())
}

/// Outside text made safe for a URL's path segment or query value.
pub fn encode(text: &str) -> impl std::fmt::Display {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, RESERVED)
}

impl Reply<'_> {
    /// As [`Self::check_status`]. Keys are removed first, since an excerpt could end inside one.
    pub fn check_status_hiding(&self, credentials: &Credentials) -> Result<(), RestError> {
        if self.status == 200 {
            return Ok(());
        }
        let body = credentials.redact(&String::from_utf8_lossy(self.body));
        Reply { status: self.status, body: body.as_bytes() }.check_status()
    }

    /// What the HTTP status means where the venue gives it no meaning of its own.
    pub fn check_status(&self) -> Result<(), RestError> {
        let cause = || {
            let body =
                String::from_utf8_lossy(&self.body[..self.body.len().min(4 * EXCERPT_CHARS)]);
            let excerpt: String = body.trim().chars().take(EXCERPT_CHARS).collect();
            format!("HTTP {} {excerpt}", self.status)
        };
        match self.status {
            200 => Ok(()),
            418 | 429 => Err(RestError::RateLimited { wait: None }),
            451 => Err(RestError::RegionBlocked(cause())),
            408 | 499 => Err(RestError::Unavailable(cause())),
            300..500 => Err(RestError::Refused(cause())),
            _ => Err(RestError::Unavailable(cause())),
        }
    }
}

/// Keeps a vendor's VWAP of the bar as the value traded. Zero stands for none.
pub fn with_bar_vwap(mut candle: Candle, vwap: Option<Number>) -> Candle {
    candle.quote_volume = vwap.filter(|vwap| vwap.0 > 0.0).map(|vwap| vwap.0 * candle.volume);
    candle
}

/// Returns `span` if `rows` has a row for each of its minutes. Where a sparse venue lists its
/// minutes without trades as rows without volume, such a reply cannot have been cut short.
pub fn listed_in_full(span: Span, rows: &[Candle]) -> Option<Span> {
    let valid = rows.iter().filter(|row| row.validate_minute_bar().is_ok());
    let listed: MinuteSet = valid.map(|row| Span::single(row.minute())).collect();
    MinuteSet::from(span).without(&listed).is_empty().then_some(span)
}
