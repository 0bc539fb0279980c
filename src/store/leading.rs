//! The one loop in which a job waits for its lease.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::OnceCell;
use tokio::time::sleep;

use super::{Lease, Store, StoreError};

/// The wait between two attempts at a lease.
const ATTEMPT_INTERVAL: Duration = Duration::from_secs(1);

/// What came of one attempt to take a lease.
pub enum Attempt {
    Won(Arc<dyn Lease>),
    /// Another daemon holds the lease, or its last leader still has time to reconnect.
    HeldElsewhere,
    /// The database could not be reached or migrated.
    Failed(StoreError),
}

/// A job that wants a lease: a feed, the composites or a webhook.
#[async_trait]
pub trait Candidate: Send {
    /// What the job ends its wait with.
    type Outcome;

    /// Whether the job migrates the database before its first attempt. A job that does not migrate
    /// makes no attempt until another job of this daemon has done so.
    const MIGRATES: bool = true;

    /// Returns the key to try next, which a reload may have changed, or ends the wait.
    fn wanted_key(&mut self) -> ControlFlow<Self::Outcome, String>;

    /// Takes the result of an attempt, and says whether to make another.
    async fn consider(&mut self, attempt: Attempt) -> ControlFlow<Self::Outcome>;
}

/// Takes leases for all the jobs of one daemon, and migrates the database once on their behalf.
pub struct Leases {
    store: Arc<dyn Store>,
    migrated: OnceCell<()>,
}

impl Leases {
    pub fn new(store: Arc<dyn Store>) -> Self {
        Self { store, migrated: OnceCell::new() }
    }

    /// Tries for the candidate's lease every second, until the candidate ends the wait.
    pub async fn lead<C: Candidate>(&self, mut candidate: C) -> C::Outcome {
        loop {
            let key = match candidate.wanted_key() {
                ControlFlow::Continue(key) => key,
                ControlFlow::Break(outcome) => return outcome,
            };
            if C::MIGRATES || self.migrated.initialized() {
                let attempt = self.attempt(&key).await;
                if let ControlFlow::Break(outcome) = candidate.consider(attempt).await {
                    return outcome;
                }
            }
            sleep(ATTEMPT_INTERVAL).await;
        }
    }

    async fn attempt(&self, key: &str) -> Attempt {
        if let Err(error) = self.migrated.get_or_try_init(|| self.store.migrate()).await {
            return Attempt::Failed(error);
        }
        match self.store.try_lead(key).await {
            Ok(Some(lease)) => Attempt::Won(lease),
            Ok(None) => Attempt::HeldElsewhere,
            Err(error) => Attempt::Failed(error),
        }
    }
}
