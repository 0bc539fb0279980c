//! The one REST client: paging, rate limits, anomaly retries.

mod client;
mod fill;
mod limiter;
mod screen;
mod transport;

pub use client::{Fetched, RestClient};
pub use fill::{CandleApi, FetchError, FillSettings, RawBars, fill};
pub use screen::{screen, unfinished_minute};
pub use transport::MAX_REPLY_BYTES;
