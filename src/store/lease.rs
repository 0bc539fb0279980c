//! The right to be the only daemon that does some job.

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

    /// Whether the database has not confirmed it for so long that a standby may take over.
    fn may_have_lapsed(&self) -> bool {
        false
    }

    /// How often its connection has been lost and made again. Each time, the server may be another
    /// that lacks the last writes.
    fn reconnections(&self) -> u64 {
        0
    }
}
