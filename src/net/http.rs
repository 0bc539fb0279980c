//! What all of our HTTP requests have in common.

use std::time::Duration;

use reqwest::ClientBuilder;
use reqwest::header::{DATE, HeaderMap, RETRY_AFTER};
use vwapd_core::market::Time;

use super::tls::tls_config;

pub const USER_AGENT: &str = concat!("vwapd/", env!("CARGO_PKG_VERSION"));

pub fn http_client() -> Result<ClientBuilder, rustls::Error> {
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(rustls::ClientConfig::clone(&*tls_config()?))
        .user_agent(USER_AGENT)
        // A redirect could carry a key to another host.
        .redirect(reqwest::redirect::Policy::none()))
}

/// A date in `Retry-After` counts from the reply's `Date`, or else from `now`.
pub fn retry_after(headers: &HeaderMap, now: Option<Time>) -> Option<Duration> {
    header_seconds(headers, RETRY_AFTER.as_str()).or_else(|| {
        let now = header_date(headers, DATE.as_str()).or(now)?;
        Some(header_date(headers, RETRY_AFTER.as_str())?.since(now))
    })
}

pub fn header_seconds(headers: &HeaderMap, name: &str) -> Option<Duration> {
    Duration::try_from_secs_f64(headers.get(name)?.to_str().ok()?.trim().parse().ok()?).ok()
}

pub fn header_date(headers: &HeaderMap, name: &str) -> Option<Time> {
    let parser = jiff::fmt::rfc2822::DateTimeParser::new();
    let time = Time::from_jiff(parser.parse_timestamp(headers.get(name)?.as_bytes()).ok()?);
    time.is_plausible_for_a_venue().then_some(time)
}
