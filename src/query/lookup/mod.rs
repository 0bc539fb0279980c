//! Candles around an instant, from a venue, the store, memory or a user's own source.

mod interval;
mod lookup;
mod memory;
mod remote;

pub use interval::{Interval, InvalidInterval};
pub use lookup::{CandleSource, SourceError};
pub use memory::MemorySource;
pub use remote::{StoreSource, VenueSource};
