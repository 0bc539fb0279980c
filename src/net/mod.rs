//! This module holds the networking helpers that the venue drivers, the webhooks and the database
//! code share. It uses no other module of this crate, and its files are independent tools.
//!
//! The helpers keep outgoing connections consistent. HTTP requests and websockets use the same TLS
//! configuration and the same proxy variables. An HTTP client follows no redirect, because a
//! redirect could carry a key to another host. Keys and passwords must not reach logs or errors.
//!
//! - `tls.rs` builds the TLS configuration, and `http.rs` builds HTTP clients with it. `http.rs`
//!   also reads the `Date` and `Retry-After` headers.
//! - `proxy.rs` opens the TCP connection for a websocket, through a proxy if one is set.
//! - `ping.rs` writes the venue's time into a websocket ping, and reads it back.
//! - `conninfo.rs` parses PostgreSQL connection strings.
//! - `delays.rs` produces the growing delays between retries.
//! - `secret.rs` wraps text that must not be printed.

mod conninfo;
mod delays;
mod http;
mod ping;
mod proxy;
mod secret;
mod tls;

pub use conninfo::ConnInfo;
pub use delays::Delays;
pub use http::{USER_AGENT, header_date, header_seconds, http_client, retry_after};
pub use ping::{ping_payload, time_of_ping};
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
