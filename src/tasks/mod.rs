//! What the daemon's long-running tasks have in common. This folder imports no other module.
//!
//! Background work that repeats on a timer, such as the audit, is a [`PeriodicJob`], which
//! [`run_periodically`] runs. A job looks at what is due, does it, and says when it wants to run
//! again. Heartbeats, the wait for a lease, and work that waits for events, such as a feed's loop,
//! have loops of their own.
//!
//! Tasks share small pieces of state behind mutexes, which they take with [`lock()`]. No task holds
//! such a lock across an `await`.

mod lock;
mod periodic;

pub use lock::lock;
pub use periodic::{LONGEST_BACK_OFF, NextRun, PeriodicJob, run_periodically};
