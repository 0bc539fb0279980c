//! This module holds the state of the running daemon, and derives its health and metrics from it.
//!
//! Feeds and the composites' task write the state. The HTTP server, the reports to systemd and the
//! background jobs read it. The module works in memory only: it queries no database and opens no
//! socket. A feed waits for whoever holds one of its locks, so a reader must copy what it needs and
//! release the lock at once. Metric names must keep working from one release to the next.
//!
//! - `status` defines the shared state. [`Status`] has a [`FeedStatus`] for each feed, which holds
//!   a [`FeedHealth`] and a [`SymbolState`] for each symbol.
//! - `commits` announces each committed write in full, for the stream.
//! - `counters` defines the [`Counters`] that a feed increases as it works.
//! - `side_warnings` counts and logs the writes that a side table refuses.
//! - `health` decides from a [`FeedHealth`] whether the feed hangs, is not ready or needs a
//!   warning.
//! - `problems` keeps the reason why each incomplete symbol is incomplete.
//! - `metrics` renders the counters and the current state as the text of `/metrics`.
//!
//! Two more files let other tasks wait for the feeds. [`Writes`] holds work back while a feed
//! writes its rows. [`RestoreWait`] holds work back while the feeds repair a database failover.
//! Both waits have a time limit.

mod commits;
mod counters;
mod health;
mod metrics;
mod problems;
mod restoring;
mod side_warnings;
mod status;
mod writes;

pub use commits::{Announcement, Announcer, Commit};
pub use counters::Counters;
pub use metrics::render_metrics;
pub use problems::{Problem, SymbolReport, advice, helpful_command, override_command, shell_word};
pub use restoring::RestoreWait;
pub use side_warnings::SideWarnings;
pub use status::{FeedHealth, FeedStatus, Role, Status, SymbolState};
pub use writes::Writes;
