//! TLS, proxies, addresses and retry delays.

mod conninfo;
mod delays;
mod http;
mod proxy;
mod secret;
mod tls;

pub use conninfo::ConnInfo;
pub use delays::Delays;
pub use http::{USER_AGENT, header_date, header_seconds, http_client, retry_after};
pub use proxy::connect_tcp;
pub use secret::Secret;
pub use tls::tls_config;
use vwapd_core::market::Time;

/// The host's clock, which decides no value.
pub fn host_time() -> Time {
    Time::from_jiff(jiff::Timestamp::now())
}

/// An error and its causes on one line, since the outermost alone rarely says what happened.
pub fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    let mut text = String::new();
    for cause in std::iter::successors(Some(error), |error| error.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text.extend([if text.is_empty() { "" } else { ": " }, &cause]);
        }
    }
    text
}
