//! This file defines the shared services that the daemon hands to each of its feeds and features.

use std::sync::Arc;

use vwapd_engine::crossing::{FoundEvent, Watch};

use crate::monitor::Status;
use crate::query::LiveFeeds;
use crate::store::{Leases, Store};

/// The parts of the daemon that all its tasks share.
#[derive(Clone)]
pub struct Services {
    pub store: Arc<dyn Store>,
    pub leases: Arc<Leases>,
    pub status: Arc<Status>,
    /// The registry through which an active feed receives readers' questions.
    pub live: Arc<LiveFeeds>,
    pub crossings: Arc<dyn CrossingListener>,
}

/// A receiver of news about crossings. The webhooks implement this trait, so that the code which
/// finds crossings need not depend on them.
pub trait CrossingListener: Send + Sync {
    /// Returns the watches that are in effect.
    fn watches(&self) -> Vec<Arc<Watch>>;

    /// Receives the events that a committed write has queued.
    fn note_queued(&self, events: Vec<FoundEvent>);

    /// Counts events that were found too late to be queued.
    fn note_too_old(&self, watch: &Watch, count: u64);
}
