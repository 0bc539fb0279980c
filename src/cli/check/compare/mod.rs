//! Proving a feed: its stream's bars against REST's for the same minutes.
//!
//! [`watch()`] turns a feed's traffic into entries, a judge compares what they hold, and a
//! recording keeps them. So a live check and its replay are judged by the same code.

mod comparison;
mod entry;
mod judge;
mod recording;
mod watch;

pub use judge::Judgement;
pub use recording::{Recorder, replay};
pub use watch::{WatchOptions, watch};
