//! This file holds the writer, the task that commits a feed's outbox as fast as the database
//! accepts it.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::watch;
use tokio::time::sleep;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Source, Symbol};
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::crossing::FoundEvent;

use super::Services;
use super::outbox::Outbox;
use super::refusals::Refusals;
use crate::monitor::{Commit, FeedStatus, SideWarnings};
use crate::net;
use crate::store::{Lease, StoreError, WriteOutcome, database_delays};

/// The most refused entries that are logged for one write.
const LOGGED_REFUSALS: usize = 5;

/// Writes the outbox to the store, and returns only when another daemon has taken over.
///
/// After each commit, the writer updates the status and announces the write and its queued
/// events. A failed write goes back into the outbox and is retried with back-off.
pub async fn write_outbox(
    services: Services,
    status: Arc<FeedStatus>,
    outbox: Arc<Outbox>,
    lease: watch::Receiver<Arc<dyn Lease>>,
) {
    let mut delays = database_delays();
    let counters = &status.counters;
    let mut refusals = Refusals::default();
    let mut writes = services.status.writes.of_feed();
    // The events that the database has refused are sent again with each later write, until they
    // expire.
    let mut unqueued: Vec<FoundEvent> = vec![];
    let mut warnings = SideWarnings::default();
    // The write whose last attempt has failed. That attempt may have stored some of its bars.
    let mut failed = None;
    loop {
        let mut write = writes.wait_for(outbox.has_rows(), outbox.take()).await;
        unqueued.retain(|found| found.expires_at > net::host_time());
        write.batch.events.splice(..0, unqueued.drain(..));
        let symbol_count = status.health().symbols;
        writes.begin(symbol_count, write.batch.rows.len(), write.batch.bars.len());
        let started = Instant::now();
        let lease = lease.borrow().clone();
        let is_first_attempt = failed.is_none();
        let open = failed.take().unwrap_or_else(|| services.status.announcer.begin());
        match services.store.write(&write.batch, Some(&*lease)).await {
            Ok(written) => {
                counters.write_seconds.observe(started.elapsed().as_secs_f64());
                counters.rows_written.inc_by(written.kept.len() as u64);
                counters.writes_refused.inc_by(written.refused.len() as u64);
                for refusal in written.refused.iter().take(LOGGED_REFUSALS) {
                    tracing::error!(refusal, "the database refused an entry; the rest is written");
                }
                warnings.note(&status, &written.warnings);
                status.health().refusal = refusals.note(&write.batch.rows, &written, symbol_count);
                note_refused_rows(&status, &written);
                observe_latency(&status, &write.batch);
                let is_exact = is_first_attempt
                    && written.refused.is_empty()
                    && written.foreign.is_empty()
                    && !written.has_met_override;
                let rows = Arc::new(written.kept);
                show(&status, &write.batch, &rows);
                services.crossings.note_queued(written.queued);
                unqueued.extend(
                    written
                        .unqueued
                        .into_iter()
                        .map(|found| FoundEvent { revision: None, ..found }),
                );
                if !rows.is_empty() {
                    // The send fails if nobody is listening, which is harmless.
                    let _ = services.status.commits.send(rows.clone());
                }
                status.note_database(None);
                let foreign = written.foreign.into_iter().map(|(symbol, _)| symbol);
                let outdated = written.outdated.iter().cloned().collect();
                outbox.delivered(&write, foreign.chain(written.outdated).collect());
                let times = is_exact.then_some(written.times);
                open.announce(Commit { batch: write.batch, rows, times, outdated });
                delays.reset();
            }
            Err(StoreError::Deposed) => return,
            Err(error) => {
                counters.write_errors.inc();
                status.note_database(Some(&error));
                outbox.put_back(write);
                failed = Some(open);
                sleep(delays.next_delay()).await;
            }
        }
    }
}

/// Records which symbols have had a row refused since their last write in which all rows were kept.
fn note_refused_rows(status: &FeedStatus, written: &WriteOutcome) {
    let refused = &mut status.health().refused_rows;
    if !refused.is_empty() {
        written.kept.iter().for_each(|row| drop(refused.remove(&row.symbol)));
    }
    let entry = |(symbol, reason): &(Symbol, String)| {
        (symbol.clone(), format!("its row is refused: {reason}"))
    };
    refused.extend(written.refused_rows.iter().map(entry));
}

/// Records the time from a minute's end to the commit of its streamed bars. Only the batch's newest
/// minute counts, because a correction of an older minute is not a late bar.
fn observe_latency(status: &FeedStatus, batch: &Batch) {
    let streamed = batch.bars.iter().filter(|bar| bar.source == Source::Websocket);
    let minutes = streamed.map(|bar| bar.candle.minute());
    let now = {
        let health = status.health();
        health.market_time.zip(health.heartbeat).map(|(time, at)| time + at.elapsed())
    };
    if let Some((newest, now)) = minutes.clone().max().zip(now) {
        let histogram = status.counters.close_to_commit_seconds.local();
        let seconds = now.since(newest.end()).as_secs_f64();
        minutes.filter(|minute| *minute == newest).for_each(|_| histogram.observe(seconds));
    }
}

/// Updates the rows that the status holds for each symbol, which are the newest of each indicator.
/// Removes the rows that `batch` deleted, and adds the `rows` that the database kept.
fn show(status: &FeedStatus, batch: &Batch, rows: &[Row]) {
    let mut symbols = status.symbols();
    for (symbol, edit) in &batch.edits {
        if let (Some(state), Edit::DeleteRow(indicator, session)) = (symbols.get_mut(symbol), edit)
        {
            state.rows.retain(|row| (&row.indicator, &row.session) != (indicator, session));
        }
    }
    for row in rows {
        let Some(state) = symbols.get_mut(&row.symbol) else { continue };
        match state.rows.iter_mut().find(|shown| shown.indicator.name == row.indicator.name) {
            Some(shown) if shown.session.date > row.session.date => {}
            Some(shown) => *shown = row.clone(),
            None => {
                state.rows.reserve_exact(1);
                state.rows.push(row.clone());
            }
        }
    }
}
