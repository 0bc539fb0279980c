//! This file tells the database which symbols a leader follows, from which SQL readers get `live`.
//!
//! A report is written only after the rows that precede the report, and only while the leader's loop
//! keeps reporting. So a symbol stops being live if the loop hangs or its rows are stuck.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tracing::Instrument;
use vwapd_core::market::{Minute, Symbol};

use super::timer::JobTimer;
use crate::store::{FollowerWriter, Store, StoreError};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// While more symbols than this are incomplete, a change of their number causes no further report.
const FEW_SYMBOLS: usize = 8;
/// How long a stopping leader waits for the database to delete the leader's presence.
const LEAVE_LIMIT: Duration = Duration::from_secs(1);

/// A leader's presence in the database. Dropping it ends the presence in the background.
pub struct Presence {
    reports: mpsc::Sender<PresenceReport>,
    task: JoinHandle<()>,
    timer: JobTimer,
    /// The arguments with which [`Self::is_due`] last returned true.
    reported: (Option<Minute>, usize),
}

struct PresenceReport {
    symbols: Vec<(Symbol, bool)>,
    closed: Option<Minute>,
    written: BoxFuture<'static, ()>,
}

impl Presence {
    pub fn new(store: Arc<dyn Store>, feed: &str) -> Self {
        let (reports, received) = mpsc::channel(1);
        let task = tokio::spawn(
            write_reports(store, FollowerWriter::new(feed), received).in_current_span(),
        );
        Self { reports, task, timer: JobTimer::default(), reported: (None, 0) }
    }

    /// Returns whether the leader must report now. `closed` is its first unclosed minute, and `behind`
    /// counts its incomplete symbols. A change of either makes a report due before its usual time.
    pub fn is_due(&mut self, closed: Option<Minute>, behind: usize) -> bool {
        let state = (closed, behind.min(FEW_SYMBOLS));
        let is_due = self.reports.capacity() > 0 && (self.timer.take() || state != self.reported);
        if is_due {
            self.timer.again_in(REPORT_INTERVAL);
            self.reported = state;
        }
        is_due
    }

    /// Reports each symbol with whether it is current. `written` must resolve once the leader's rows
    /// so far are committed.
    pub fn report(
        &mut self,
        symbols: Vec<(Symbol, bool)>,
        closed: Option<Minute>,
        written: impl Future<Output = ()> + Send + 'static,
    ) {
        // `is_due` has made sure that the channel has room.
        let _ = self.reports.try_send(PresenceReport { symbols, closed, written: written.boxed() });
    }

    /// Ends the presence, and waits briefly until the database has recorded the end.
    pub async fn leave(self) {
        drop(self.reports);
        let _ = timeout(LEAVE_LIMIT, self.task).await;
    }
}

async fn write_reports(
    store: Arc<dyn Store>,
    mut follower: FollowerWriter,
    mut reports: mpsc::Receiver<PresenceReport>,
) {
    let mut has_warned = false;
    while let Some(PresenceReport { symbols, closed, written }) = reports.recv().await {
        written.await;
        if reports.is_closed() {
            break;
        }
        match follower.report(&mut *store.sql(), &symbols, closed).await.map_err(StoreError::from) {
            Ok(()) => has_warned = false,
            Err(StoreError::Setup(error)) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!(error, "cannot record the symbols as live");
            }
            // The writer of the rows reports an outage.
            Err(_) => {}
        }
    }
    // If this fails, the symbols stay live until the last renewal is too old.
    let _ = follower.leave(&mut *store.sql()).await;
}
