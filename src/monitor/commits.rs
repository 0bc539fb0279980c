//! This file announces each write of this daemon's feeds and composites, after the commit.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::broadcast;
use vwapd_core::indicator::Row;
use vwapd_core::market::Symbol;
use vwapd_engine::batch::Batch;

use crate::store::WriteTimes;

/// The number of announcements by which a subscriber may fall behind before it misses some.
const BACKLOG: usize = 1024;

/// A write that has committed.
#[derive(Default)]
pub struct Commit {
    /// The entries that were written. The batch's own list of rows is not used.
    pub batch: Batch,
    /// The rows that the store has kept.
    pub rows: Arc<Vec<Row>>,
    /// The times of the write's transactions, if a single attempt has stored every bar of the
    /// batch. With `None`, the bars and their `known_at` must be read from the store.
    pub times: Option<WriteTimes>,
    /// The symbols whose stored bars another process had changed since this daemon read them.
    pub outdated: BTreeSet<Symbol>,
}

#[derive(Clone)]
pub enum Announcement {
    Committed(Arc<Commit>),
    /// A feed has stopped during a write, which may or may not have committed.
    Abandoned,
}

/// The channel of the announcements, and the count of the writes that have yet to be announced.
pub struct Announcer {
    channel: broadcast::Sender<Announcement>,
    open_writes: AtomicUsize,
}

/// A write from its first attempt until its announcement. Dropping it announces that the write was
/// abandoned.
pub struct OpenWrite<'a> {
    announcer: &'a Announcer,
    outcome: Announcement,
}

impl Default for Announcer {
    fn default() -> Self {
        Self { channel: broadcast::channel(BACKLOG).0, open_writes: AtomicUsize::new(0) }
    }
}

impl Announcer {
    pub fn subscribe(&self) -> broadcast::Receiver<Announcement> {
        self.channel.subscribe()
    }

    pub fn begin(&self) -> OpenWrite<'_> {
        self.open_writes.fetch_add(1, Ordering::SeqCst);
        OpenWrite { announcer: self, outcome: Announcement::Abandoned }
    }

    /// Returns whether every write that has begun has also been announced.
    pub fn is_idle(&self) -> bool {
        self.open_writes.load(Ordering::SeqCst) == 0
    }
}

impl OpenWrite<'_> {
    pub fn announce(mut self, commit: Commit) {
        self.outcome = Announcement::Committed(Arc::new(commit));
    }
}

impl Drop for OpenWrite<'_> {
    fn drop(&mut self) {
        // The send fails if nobody is listening, which is harmless.
        let _ = self.announcer.channel.send(self.outcome.clone());
        self.announcer.open_writes.fetch_sub(1, Ordering::SeqCst);
    }
}
