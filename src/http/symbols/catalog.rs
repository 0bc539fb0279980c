//! This file keeps a recent copy of the newest values of the stored symbols for which this daemon has
//! no rows of its own: imported symbols, the symbols of other daemons, and those of a feed that has
//! not started.
//!
//! All clients share the copy, so their number does not add to the database's work.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use vwapd_core::market::Symbol;

use crate::http::app::App;
use crate::http::error::ApiError;
use crate::store::StoredLatest;
use crate::tasks::lock;

/// The least time between two reads.
const LEAST_REST: Duration = Duration::from_secs(2);
/// After a read, the database is left alone for this many times as long as the read took.
const REST_FACTOR: u32 = 10;
/// The most time between two reads.
const MOST_REST: Duration = Duration::from_secs(30);
/// How long a request waits for a read. It then gets the last copy, and the read goes on.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// The age from which a copy no longer shows that a symbol is live.
const OUTDATED_AFTER: Duration = Duration::from_secs(45);

#[derive(Default)]
pub struct StoredCatalog {
    copy: Mutex<CatalogCopy>,
    /// When the next read is due. A read holds this lock, so that only one runs at a time.
    next_read: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

#[derive(Clone, Default)]
pub struct CatalogCopy {
    pub symbols: Arc<Vec<StoredLatest>>,
    /// When the symbols were read.
    read_at: Option<Instant>,
    /// Why the last read failed, if it did. The symbols are then those of an earlier read.
    pub error: Option<String>,
}

impl CatalogCopy {
    /// Returns whether the copy speaks for the present.
    pub fn is_current(&self) -> bool {
        self.error.is_none() && self.read_at.is_some_and(|at| at.elapsed() < OUTDATED_AFTER)
    }
}

/// Returns the copy, after reading it anew if that is due.
pub async fn stored_symbols(app: &Arc<App>) -> CatalogCopy {
    let renewal = async {
        let mut next_read = app.catalog.next_read.clone().lock_owned().await;
        if next_read.is_some_and(|due| Instant::now() < due) {
            return;
        }
        let app = app.clone();
        // The read has a task of its own, so that it is finished even if no request waits for it.
        let task = tokio::spawn(async move {
            let started = Instant::now();
            renew(&app).await;
            let rest = (started.elapsed() * REST_FACTOR).clamp(LEAST_REST, MOST_REST);
            *next_read = Some(Instant::now() + rest);
        });
        // If the task has panicked, the last copy stays.
        let _ = task.await;
    };
    let is_late = tokio::time::timeout(LONGEST_WAIT, renewal).await.is_err();
    let mut copy = lock(&app.catalog.copy).clone();
    if is_late && !copy.is_current() {
        copy.error.get_or_insert_with(|| "database: no answer yet".into());
    }
    copy
}

async fn renew(app: &Arc<App>) {
    let outcome = app.query_span(read(app.clone())).await;
    let mut copy = lock(&app.catalog.copy);
    match outcome {
        Ok(symbols) => {
            let read_at = Some(Instant::now());
            *copy = CatalogCopy { symbols: symbols.into(), read_at, error: None };
        }
        Err(error) => copy.error = Some(error.to_string()),
    }
}

async fn read(app: Arc<App>) -> Result<Vec<StoredLatest>, ApiError> {
    let mut names = BTreeSet::<Symbol>::from_iter(app.store.symbol_names().await?);
    for feed in app.status.feeds() {
        let running = feed.symbols();
        names.retain(|name| running.get(name).is_none_or(|state| state.rows.is_empty()));
    }
    if names.is_empty() {
        return Ok(vec![]);
    }
    Ok(app.store.latest(&Vec::from_iter(names)).await?)
}
