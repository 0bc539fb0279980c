//! This file defines the lease, which lets only one daemon at a time do a job.

use std::time::Duration;

use async_trait::async_trait;

/// The right to be the only daemon that does one job, such as writing a feed.
///
/// A text key names the job. The daemon that holds the lease is the job's *leader*, and a daemon
/// that waits for the lease is a *standby*. A leader is *deposed* when a standby takes the lease
/// from it, after the database has not heard from the leader for some time. Dropping the lease
/// lets a standby take over at once.
#[async_trait]
pub trait Lease: Send + Sync + std::any::Any {
    /// Resolves once another daemon has taken over. A database outage alone does not end a lease.
    async fn deposed(&self);

    /// Returns how long ago the database last confirmed that this daemon leads.
    fn unconfirmed_for(&self) -> Duration {
        Duration::ZERO
    }

    /// Returns whether the lease has gone unconfirmed by the database for so long that a standby
    /// may take over.
    fn may_have_lapsed(&self) -> bool {
        false
    }

    /// Returns how often the lease's connection has been lost and made again. After each
    /// reconnection, the daemon may be talking to another server, which lacks the last writes.
    fn reconnections(&self) -> u64 {
        0
    }
}
