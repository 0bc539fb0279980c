//! A symbol's series as the store has it. History, HTTP and the library all read through here.

mod bars;
mod composite;
mod definitions;
mod loader;
mod session;
mod span;

pub use bars::load_each;
pub use composite::CompositeNow;
pub use definitions::{load_definitions, load_many_definitions};
pub use loader::{CHUNK_MINUTES, SeriesLoader, newest_row};
pub use session::{Present, SessionSeries, average_price};
pub use span::{SpanEnd, SpanReader};
