//! The one REST client: paging, rate limits, anomaly retries.

mod client;
mod limiter;
mod screen;
mod transport;

pub use client::{FetchError, Fetched, RestClient};
pub use screen::screen;
pub use transport::MAX_REPLY_BYTES;
