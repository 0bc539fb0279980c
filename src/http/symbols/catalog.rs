//! This file holds a recent copy of the newest values of the stored symbols for which this daemon has
//! no rows of its own: imported symbols, the symbols of other daemons, and those of a feed that has
//! not started.
//!
//! All clients share the copy, so their number does not add to the database's work. `renewal`
//! keeps the copy up to date.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::store::StoredLatest;

/// The age from which a copy no longer shows that a symbol is live.
const OUTDATED_AFTER: Duration = Duration::from_secs(45);

#[derive(Default)]
pub struct StoredCatalog {
    pub copy: Mutex<CatalogCopy>,
    /// When the next read is due. A read holds this lock, so that only one runs at a time.
    pub next_read: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

#[derive(Clone, Default)]
pub struct CatalogCopy {
    pub symbols: Arc<Vec<StoredLatest>>,
    /// When the symbols were read.
    pub read_at: Option<Instant>,
    /// Why the last read failed, if it did. The symbols are then those of an earlier read.
    pub error: Option<String>,
}

impl CatalogCopy {
    /// Returns whether the copy speaks for the present.
    pub fn is_current(&self) -> bool {
        self.error.is_none() && self.read_at.is_some_and(|at| at.elapsed() < OUTDATED_AFTER)
    }
}
