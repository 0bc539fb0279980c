//! A symbol's series as the store has it. History, HTTP and the library all read through here.

mod composite;
mod loader;
mod session;
mod span;

pub use composite::CompositeNow;
pub use loader::{SeriesLoader, load_each, newest_row};
pub use session::{Present, SessionSeries, average_price};
pub use span::{SpanEnd, SpanReader};
