//! The values of parameters that several routes take.

use jiff::civil::Date;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span, Time};
use vwapd_core::vwap::{BandMethod, Price};

use super::error::ApiError;
use crate::config::parse;

pub fn wrong(key: &str, value: &str, allowed: &str) -> ApiError {
    ApiError::bad_request(format!("{key} is {value:?}; allowed: {allowed}"))
}

pub fn instant(key: &str, text: &str) -> Result<Time, ApiError> {
    // A `+` that the client did not escape arrives as a space.
    let parsed = text.parse().or_else(|_| text.replace(' ', "+").parse()).map(Time::from_jiff);
    parsed
        .ok()
        .filter(|&time| time.millis() >= 0 && Span::ALL_TIME.contains(Minute::containing(time)))
        .ok_or_else(|| wrong(key, text, "RFC 3339 from 1970 to 2199, such as 2025-01-02T13:07:30Z"))
}

pub fn date(key: &str, text: &str) -> Result<Date, ApiError> {
    let date = text.parse().ok().filter(|date: &Date| (1970..2200).contains(&date.year()));
    date.ok_or_else(|| wrong(key, text, "YYYY-MM-DD, from 1970 to 2199"))
}

/// In minutes; one where none is given.
pub fn interval(text: Option<&str>) -> Result<i64, ApiError> {
    let Some(text) = text else { return Ok(1) };
    parse::whole_minutes(text)
        .map_err(|_| wrong("interval", text, "whole minutes, such as 5m, 4h or 1d"))
}

/// Replaces the band method and the price, where they are given.
pub fn replace_method(
    vwap: &mut VwapSettings,
    bands: Option<&str>,
    price: Option<&str>,
) -> Result<(), ApiError> {
    if let Some(name) = bands {
        let method = BandMethod::ALL.into_iter().find(|method| method.name() == name);
        vwap.bands = method.ok_or_else(|| wrong("bands", name, "running or weighted"))?;
    }
    if let Some(name) = price {
        let price = Price::ALL.into_iter().find(|price| price.name() == name);
        vwap.price = price.ok_or_else(|| wrong("price", name, "typical, close or traded"))?;
    }
    Ok(())
}
