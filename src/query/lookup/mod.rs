//! This module looks up candles around an instant. Its types are part of the library's public API.
//!
//! `source` defines the [`CandleSource`] trait. A source supplies 1-minute bars for a range, and
//! the trait's provided methods search, validate and sort them. `interval` then joins them into
//! bars of the requested [`Interval`]. `memory` and `remote` hold the sources for memory, a venue
//! and the daemon's database, and users can add their own.
//!
//! No lookup returns a bar that closes after its source's
//! [`final_until`](CandleSource::final_until). The daemon's internal error types must not appear in
//! this API, so they are converted to text.

mod interval;
mod memory;
mod remote;
mod source;

pub use interval::{Interval, InvalidInterval};
pub use memory::MemorySource;
pub use remote::{StoreSource, VenueSource};
pub use source::{CandleSource, SourceError};
