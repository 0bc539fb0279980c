//! The one REST client: paging, rate limits, anomaly retries.

mod batcher;
mod client;
mod counters;
mod date;
mod fill;
mod limiter;
mod pages;
mod plan;
mod screen;
mod transport;

pub use client::{FetchedBars, RestClient};
pub use counters::RestCounters;
pub use fill::{CandleApi, FetchError, FillSettings, RawBars, fill};
pub use pages::Pager;
pub use screen::{provisional_minute, screen, unfinished_minute};
pub use transport::MAX_REPLY_BYTES;
