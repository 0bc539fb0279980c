//! What the daemon gives to each of its feeds and features.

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
    /// Where an active feed takes readers' questions.
    pub live: Arc<LiveFeeds>,
    pub crossings: Arc<dyn CrossingListener>,
}

/// Whoever wants to hear of crossings. The webhooks implement it, so that the code which finds
/// crossings need not know them.
pub trait CrossingListener: Send + Sync {
    /// Returns what is being watched at present.
    fn watches(&self) -> Vec<Arc<Watch>>;

    /// Takes the events that a committed write has queued.
    fn note_queued(&self, events: Vec<FoundEvent>);

    /// Counts events that were found too late to be queued.
    fn note_too_old(&self, watch: &Watch, count: u64);
}
