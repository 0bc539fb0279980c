//! This file moves an active feed to another lease.
//!
//! A feed's lease key depends on its symbols, so that only daemons with the same symbols stand in
//! for each other. After a reload that changes the symbols, the feed goes on writing under its old
//! lease until it has the new lease.

use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::watch;

use crate::config::FeedConfig;
use crate::store::{Attempt, Candidate, Lease};

/// The result of requesting the lease that a reloaded config needs.
pub enum LeaseChange {
    /// The feed keeps the lease that it holds.
    None,
    /// The feed has taken the lease with this key.
    Taken(String, Arc<dyn Lease>),
    /// Another daemon holds the new lease, so this feed must stand by.
    Lost,
}

/// An active feed whose config needs a different lease from the lease that the feed holds.
pub struct ChangedFeed {
    config: watch::Receiver<FeedConfig>,
    held_key: String,
    tried_key: String,
}

impl ChangedFeed {
    pub fn new(config: watch::Receiver<FeedConfig>, held_key: &str) -> Self {
        Self { config, held_key: held_key.to_owned(), tried_key: String::new() }
    }
}

#[async_trait]
impl Candidate for ChangedFeed {
    type Outcome = LeaseChange;

    fn wanted_key(&mut self) -> ControlFlow<LeaseChange, String> {
        self.tried_key = self.config.borrow().lock_key.clone();
        // A later reload may have brought the old symbols back.
        if self.tried_key == self.held_key {
            return ControlFlow::Break(LeaseChange::None);
        }
        ControlFlow::Continue(self.tried_key.clone())
    }

    async fn consider(&mut self, attempt: Attempt) -> ControlFlow<LeaseChange> {
        match attempt {
            Attempt::Won(lease) => {
                ControlFlow::Break(LeaseChange::Taken(self.tried_key.clone(), lease))
            }
            Attempt::HeldElsewhere => ControlFlow::Break(LeaseChange::Lost),
            // Try again silently, because the feed's writer already reports a database outage.
            Attempt::Failed(_) => ControlFlow::Continue(()),
        }
    }
}
