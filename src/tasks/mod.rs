//! What the daemon's long-running tasks have in common. This folder imports no other module.
//!
//! Work that repeats on a timer is a [`PeriodicJob`], and [`run_periodically`] is the only loop
//! that runs such work. A job looks at what is due, does it, and says when it wants to run again.
//! Work that waits for an event instead, such as a feed's loop, has a loop of its own.
//!
//! Tasks share small pieces of state behind mutexes, which they take with [`lock()`]. No task holds
//! such a lock across an `await`.

mod lock;
mod periodic;

pub use lock::lock;
pub use periodic::{LONGEST_BACK_OFF, NextRun, PeriodicJob, run_periodically};
