//! Helpers for reading and writing the venues' wire formats.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::{self, Deserialize, Deserializer};

use super::{Reply, RestError};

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

/// Outside text made safe for a URL's path segment or query value.
pub fn encode(text: &str) -> impl std::fmt::Display {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, RESERVED)
}

impl Reply<'_> {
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
