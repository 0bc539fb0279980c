//! This file runs an active feed's database reads and its requests for another lease, each in a
//! task of its own.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::Instrument;
use vwapd_core::market::Symbol;
use vwapd_engine::batch::Progress;
use vwapd_engine::{Engine, ReadResult, StoreRead};

use super::lease_change::{ChangedFeed, LeaseChange};
use super::outbox::Outbox;
use super::symbol_set::SymbolSet;
use super::timer::JobTimer;
use super::{Services, reader};
use crate::config::FeedConfig;
use crate::monitor::FeedStatus;
use crate::store::{Leases, Store, StoreError};

/// The wait between two polls for rebuild requests. It is also the wait before a failed search for
/// symbols to remember is retried.
const POLL: Duration = Duration::from_secs(3);

/// The result of one database task.
pub enum StoreResult {
    /// A read that the engine requested, with its result.
    Read(StoreRead, ReadResult),
    /// The result of a poll. Both lists pair a stored name with its progress.
    Polled {
        /// The feed's symbols that have a rebuild request or a note of changed bars.
        changed: Vec<(Symbol, Progress)>,
        /// The feed's foreign symbols, whose stored origin may have changed.
        foreign: Vec<(Symbol, Progress)>,
    },
    /// The stored names that have recent rows from the feed's venue.
    Remembered(Result<Vec<String>, StoreError>),
    /// The result of a request for another lease.
    Led(LeaseChange),
}

/// A feed's database tasks, with the state that decides when the next task starts.
pub struct StoreJobs {
    pub tasks: JoinSet<StoreResult>,
    store: Arc<dyn Store>,
    leases: Arc<Leases>,
    status: Arc<FeedStatus>,
    outbox: Arc<Outbox>,
    /// Whether one of the engine's reads is running. Only one runs at a time.
    is_reading: bool,
    poll: JobTimer,
    /// The timer for the search for symbols to remember. The search runs at the start and after
    /// each reload.
    remember: JobTimer,
    is_changing_lease: bool,
}

impl StoreJobs {
    pub fn new(services: &Services, status: Arc<FeedStatus>, outbox: Arc<Outbox>) -> Self {
        Self {
            tasks: JoinSet::default(),
            store: services.store.clone(),
            leases: services.leases.clone(),
            status,
            outbox,
            is_reading: false,
            poll: JobTimer::default(),
            remember: JobTimer::default(),
            is_changing_lease: false,
        }
    }

    /// Schedules another search for symbols to remember. A reloaded config may cover stored symbols
    /// that the old config did not.
    pub fn remember_again(&mut self) {
        self.remember.again_in(Duration::ZERO);
    }

    /// Starts whichever is due of the engine's next read, the poll and the search for symbols to
    /// remember.
    pub fn start(&mut self, feed: &FeedConfig, engine: &mut Engine, symbols: &SymbolSet) {
        self.start_read(engine);
        if self.poll.take() {
            let foreign = symbols.foreign_names();
            let flushed = self.outbox.flushed();
            let status = self.status.clone();
            self.spawn(async move |store| {
                // Wait for the outbox first. A finished load clears its rebuild request with the
                // next write, and until then the poll would find that request again.
                flushed.await;
                // If the read fails, the requests stay stored for the next poll. The writer reports
                // the outage.
                let requests = store.rebuild_requests().await.unwrap_or_default();
                let mut changed: Vec<Symbol> = requests.into_iter().map(Symbol::from).collect();
                changed.retain(|name| status.symbols().contains_key(name));
                StoreResult::Polled {
                    changed: with_progress(&*store, changed).await,
                    foreign: with_progress(&*store, foreign).await,
                }
            });
        }
        // Search for symbols with recent rows. A symbol may have sessions to finish although the
        // wildcard subscription has not sent it yet, or although it has left the venue's list.
        if let Some(closed) = engine.closed().filter(|_| self.remember.take()) {
            let venue = feed.venue_name().to_owned();
            let span = feed.unfinished_reach(closed);
            self.spawn(async move |store| {
                StoreResult::Remembered(store.symbols_of(&venue, span).await)
            });
        }
    }

    /// Requests the lease that the reloaded config needs, unless such a request is under way.
    pub fn change_lease(&mut self, config: &watch::Receiver<FeedConfig>, held_key: &str) {
        if self.is_changing_lease {
            return;
        }
        self.is_changing_lease = true;
        let feed = ChangedFeed::new(config.clone(), held_key);
        let leases = self.leases.clone();
        self.spawn(async move |_| StoreResult::Led(leases.lead(feed).await));
    }

    /// Starts the engine's next read, unless a read is running.
    fn start_read(&mut self, engine: &mut Engine) {
        let Some(read) = (!self.is_reading).then(|| engine.next_read()).flatten() else { return };
        self.is_reading = true;
        // A read without a span begins a load. It waits for the outbox, so that the load sees
        // everything that the engine has put out before.
        let flushed = read.span.is_none().then(|| self.outbox.flushed());
        let status = self.status.clone();
        self.spawn(async move |store| {
            if let Some(flushed) = flushed {
                flushed.await;
            }
            let result = reader::read(&*store, &status, &read).await;
            StoreResult::Read(read, result)
        });
    }

    fn spawn<F: Future<Output = StoreResult> + Send + 'static>(
        &mut self,
        job: impl FnOnce(Arc<dyn Store>) -> F,
    ) {
        self.tasks.spawn(job(self.store.clone()).in_current_span());
    }

    /// Passes the result of a finished task to the engine and the symbol set. Returns the change of
    /// lease that the loop must make, if any.
    pub fn finish(
        &mut self,
        result: StoreResult,
        engine: &mut Engine,
        symbols: &mut SymbolSet,
    ) -> LeaseChange {
        match result {
            StoreResult::Read(read, result) => {
                self.is_reading = false;
                if read.has_sequel() {
                    // Start the next read first, so that the database reads the next slice of bars
                    // while the engine calculates this slice.
                    self.start_read(engine);
                }
                engine.finish_read(&read, result);
            }
            StoreResult::Polled { changed, foreign } => {
                self.poll.again_in(POLL);
                symbols.pass_on_changes(&changed, engine);
                symbols.review(&foreign, engine);
            }
            StoreResult::Remembered(Ok(names)) => symbols.remember(&names, engine),
            StoreResult::Remembered(Err(_)) => self.remember.again_in(POLL),
            StoreResult::Led(change) => {
                self.is_changing_lease = false;
                return change;
            }
        }
        LeaseChange::None
    }
}

/// Pairs each symbol with its progress. Returns an empty list if the database cannot be read.
async fn with_progress(store: &dyn Store, symbols: Vec<Symbol>) -> Vec<(Symbol, Progress)> {
    if symbols.is_empty() {
        return vec![];
    }
    let progress = store.progress(&symbols).await.unwrap_or_default();
    symbols.into_iter().zip(progress).collect()
}
