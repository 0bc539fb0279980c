//! A symbol's series as the store has it. History, HTTP and the library all read through here.

mod bars;
mod definitions;
mod derived;
mod infer;
mod live;
mod loader;
pub mod lookup;
mod session;
mod span;

pub use bars::load_each;
pub use definitions::{load_definitions, load_many_definitions};
pub use derived::DerivedSeries;
pub use infer::saved_anchor;
pub use live::{CoverageQuestion, LiveFeeds};
pub use loader::{CHUNK_MINUTES, SeriesLoader, newest_row};
pub use session::{Present, SessionSeries, average_price};
pub use span::{SpanEnd, SpanReader};
