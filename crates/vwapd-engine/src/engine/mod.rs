//! The state machine of one feed, which keeps one tracker for each symbol.
//!
//! The engine reads no clock and does no I/O. The time, [`StreamEvent`]s, REST answers and
//! [`ReadResult`]s go in. An [`Output`] with the changes to store, [`StoreRead`]s and REST requests
//! come out. Input marks the affected trackers as changed. [`Engine::take_output`] updates those
//! trackers, and queues the reads and requests that they need.
//!
//! The engine loads, fetches and publishes nothing until it knows the venue's time. A load may
//! begin only after all earlier output has been committed. [`Engine`] has the order of the calls.
//!
//! The files, in the order in which data passes through them, are:
//!
//! - `feed/` holds the [`Engine`], which routes every input. `settings.rs` holds its settings,
//!   and `event.rs` the events of the stream.
//! - `clock.rs` estimates the venue's time, and `time.rs` keeps the horizon in step with it.
//!   `early.rs` holds the input that seems to come from the future until the time is checked.
//! - `table.rs` finds a symbol's tracker, and `tracker/` does all the work for that symbol.
//! - `reads.rs` plans the store reads and `fetches.rs` orders the REST requests. Both keep their
//!   trackers in the queue of `queue.rs`.
//! - `output.rs` collects the results for the caller.

mod clock;
mod early;
mod event;
mod feed;
mod fetches;
mod output;
mod queue;
mod reads;
mod settings;
mod table;
mod time;
mod tracker;

pub use event::StreamEvent;
pub use feed::Engine;
pub use output::{Output, Stall, Stats};
pub use reads::{ReadResult, StoreRead};
pub use settings::EngineSettings;
pub use tracker::{FetchFailure, owned_since};
