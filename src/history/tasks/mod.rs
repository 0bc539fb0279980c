//! Runs the daemon's periodic upkeep of stored history, which belongs to no single feed.
//!
//! [`RetentionJob`] records how long this daemon keeps its bars, and drops the bars that no daemon
//! keeps. [`ChunkJob`] merges and compresses TimescaleDB's chunks.
//!
//! Neither job drops, merges or compresses anything until a feed knows its venue's time, by when
//! the database has been migrated. Both measure age by the earliest of the venues' clocks and the
//! host's clock, so that one wrong clock cannot remove or compress anything early. Neither needs a
//! lease, since several daemons may do the same upkeep safely.

mod chunks;
mod retention;

pub use chunks::ChunkJob;
pub use retention::{RetentionConfig, RetentionJob};
