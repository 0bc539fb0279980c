//! This module is the REST driver that all venues share. It fetches candles and instrument lists,
//! and handles paging, rate limits and retries. A venue only builds the requests and decodes the
//! replies.
//!
//! An answer claims only the minutes that were final and that the account's plan covers, because
//! the caller treats absent bars as evidence of quiet minutes. All feeds that use one address share
//! one rate limit. Requests go only to the configured host, and keys are removed from error
//! messages.
//!
//! A request for a gap passes down through these files:
//!
//! 1. `fill.rs` repeats the query until the reply is good or the retries run out. After an empty
//!    reply it also requests the gap's witness.
//! 2. `client.rs` makes one attempt at the query for a feed's [`RestClient`].
//! 3. `batcher.rs` joins the queries of several symbols, if the venue has a request for that.
//! 4. `pages.rs` follows the venue's cursors from page to page.
//! 5. `transport.rs` sends one HTTP request once `limiter.rs` allows it. `date.rs` tracks the
//!    venue's clock from the `Date` headers of the replies.
//!
//! When the bars come back, `fill.rs` calls two more files. `plan.rs` works out which minutes the
//! account's plan covers, and `screen.rs` sorts the bars into good, bad and unfinished.
//! `counters.rs` holds the metrics.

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
pub use counters::{AnomalyCounter, RestCounters};
pub use fill::{CandleApi, FetchError, FillSettings, RawBars, fill, fill_and_report};
pub use pages::Pager;
pub use screen::{provisional_minute, screen, unfinished_minute};
pub use transport::MAX_REPLY_BYTES;
