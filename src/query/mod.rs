//! This module reads a symbol's series and definitions from the store. The history commands, the
//! HTTP API and the library all read through it, so they get the same values from the same bars.
//!
//! Data passes through the files in this order:
//!
//! 1. `bars` turns stored bars and marked minutes into a [`Series`](vwapd_core::series::Series).
//! 2. `loader` loads one symbol's series, lays unstored changes over it, and warms up an evaluation
//!    with earlier bars. A symbol without bars of its own, such as a composite, supplies its series
//!    through the trait in `derived`.
//! 3. `session` evaluates one session, and `span` evaluates any span. Both take a [`Present`],
//!    which says what is known about the symbol beyond its stored bars. `live` obtains that
//!    knowledge from a feed that this daemon leads, and `stored_present` from the store.
//! 4. `records` reads the minute records of many symbols and sessions, for an export.
//!
//! `definitions` loads the definitions with which a symbol's sessions were made, and `infer` works
//! them out from the rows where none is recorded. `lookup` is the library's public API for candles
//! around an instant.
//!
//! These rules must hold:
//!
//! - Nothing here writes to the store.
//! - This module imports neither `feed` nor `composites`. Feeds register with [`LiveFeeds`], and
//!   composites implement [`DerivedSeries`].
//! - Whether a value is complete is decided in [`vwapd_core::series`], which also defines the terms
//!   quiet, known, missing, presumed, doubted and due. This module only gathers the evidence.

mod bars;
mod definitions;
mod derived;
mod infer;
mod live;
mod loader;
pub mod lookup;
pub mod records;
mod session;
mod span;
mod stored_present;

pub use bars::{load_each, load_together};
pub use definitions::{load_definitions, load_many_definitions};
pub use derived::DerivedSeries;
pub use infer::saved_anchor;
pub use live::{CoverageQuestion, LiveFeeds};
pub use loader::{CHUNK_MINUTES, SeriesLoader, newest_row};
pub use session::{Present, SessionSeries, average_price};
pub use span::{SpanEnd, SpanReader};
pub use stored_present::is_session_row;
