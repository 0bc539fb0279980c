//! This file reads the copy of the stored symbols anew, when a request needs the copy and a read is due.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::catalog::CatalogCopy;
use crate::http::app::App;
use crate::http::error::ApiError;
use crate::store::{SYMBOLS_PER_READ_OF_ROWS, StoredLatest};
use crate::tasks::lock;

/// The least time between two reads.
const SHORTEST_PAUSE: Duration = Duration::from_secs(2);
/// After a read, the database is left alone for this many times as long as the read took.
const PAUSE_FACTOR: u32 = 10;
/// The most time between two reads.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// How long a request waits for a read. The request then gets the last copy, and the read goes on.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// How long a request waits if the last copy is still current.
const SHORT_WAIT: Duration = Duration::from_millis(200);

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
            let pause = (started.elapsed() * PAUSE_FACTOR).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            *next_read = Some(Instant::now() + pause);
        });
        // If the task has panicked, the last copy stays.
        let _ = task.await;
    };
    let wait = if lock(&app.catalog.copy).is_current() { SHORT_WAIT } else { LONGEST_WAIT };
    let is_late = tokio::time::timeout(wait, renewal).await.is_err();
    let mut copy = lock(&app.catalog.copy).clone();
    if is_late && !copy.is_current() {
        copy.error.get_or_insert_with(|| "database: no answer yet".into());
    }
    copy
}

async fn renew(app: &App) {
    let outcome = read(app).await;
    let mut copy = lock(&app.catalog.copy);
    match outcome {
        Ok(symbols) => {
            let read_at = Some(Instant::now());
            *copy = CatalogCopy { symbols: symbols.into(), read_at, error: None };
        }
        Err(error) => copy.error = Some(error.to_string()),
    }
}

/// Reads in pieces, so that other requests and the minute's write can come in between.
async fn read(app: &App) -> Result<Vec<StoredLatest>, ApiError> {
    let store = app.store.clone();
    let mut names = app.query_span(async move { Ok(store.symbol_names().await?) }).await?;
    for feed in app.status.feeds() {
        let running = feed.symbols();
        names.retain(|name| running.get(name).is_none_or(|state| state.rows.is_empty()));
    }
    let mut symbols = vec![];
    for piece in names.chunks(SYMBOLS_PER_READ_OF_ROWS) {
        let store = app.store.clone();
        let piece = piece.to_vec();
        symbols.extend(app.query_span(async move { Ok(store.latest(&piece).await?) }).await?);
    }
    Ok(symbols)
}
