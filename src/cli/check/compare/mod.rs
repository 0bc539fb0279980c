//! This module *proves* a feed: it compares the streamed bars with REST's bars of the same minutes.
//!
//! It serves `vwapd check --connect --for`, `--record` and `--replay`. A live check and its replay
//! must be judged by the same code. The judge therefore does no I/O, and learns what happened only
//! from the entries that it is given. A recording must not contain the account's keys.
//!
//! 1. [`watch()`] streams a feed until bars have closed, and then requests the same minutes from
//!    REST. It turns this traffic into the entries that `entry` defines.
//! 2. `recording` saves the entries in a file if the user asks for that. [`replay`] reads them back
//!    in place of the first step.
//! 3. `judge` decodes the entries as the daemon would, and counts the outcomes in a [`Judgement`].
//! 4. `comparison` decides for the judge whether the two sources agree on each minute of a symbol.
//!
//! `cli::connect` prints the judgement.

mod comparison;
mod entry;
mod judge;
mod recording;
mod watch;

pub use judge::Judgement;
pub use recording::{Recorder, replay};
pub use watch::{WatchOptions, watch};
