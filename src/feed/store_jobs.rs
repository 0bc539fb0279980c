//! An active feed's reads from the database, each a task of its own.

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

const POLL: Duration = Duration::from_secs(3);

pub enum StoreResult {
    Read(StoreRead, ReadResult),
    /// The progress of the symbols that have a request or a note, and of those of another origin.
    Polled {
        changed: Vec<(Symbol, Progress)>,
        foreign: Vec<(Symbol, Progress)>,
    },
    /// The stored names that the venue has had rows for of late.
    Remembered(Result<Vec<String>, StoreError>),
    Led(LeaseChange),
}

pub struct StoreJobs {
    pub tasks: JoinSet<StoreResult>,
    store: Arc<dyn Store>,
    leases: Arc<Leases>,
    status: Arc<FeedStatus>,
    outbox: Arc<Outbox>,
    is_reading: bool,
    poll: JobTimer,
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

    /// The feed's symbols have changed, so others of the stored ones may be its own.
    pub fn remember_again(&mut self) {
        self.remember.again_in(Duration::ZERO);
    }

    /// Starts what is due.
    pub fn start(&mut self, feed: &FeedConfig, engine: &mut Engine, symbols: &SymbolSet) {
        self.start_read(engine);
        if self.poll.take() {
            let foreign = symbols.foreign_names();
            let flushed = self.outbox.flushed();
            let status = self.status.clone();
            self.spawn(async move |store| {
                // A request that a finished load has answered goes with the next write.
                flushed.await;
                // An outage shows in the writes, and the requests keep.
                let requests = store.rebuild_requests().await.unwrap_or_default();
                let mut changed: Vec<Symbol> = requests.into_iter().map(Symbol::from).collect();
                changed.retain(|name| status.symbols().contains_key(name));
                StoreResult::Polled {
                    changed: with_progress(&*store, changed).await,
                    foreign: with_progress(&*store, foreign).await,
                }
            });
        }
        // Symbols that a wildcard has not shown yet, or that have left the list, may have sessions to finish.
        if let Some(closed) = engine.closed().filter(|_| self.remember.take()) {
            let venue = feed.venue.name;
            let span = feed.unfinished_reach(closed);
            self.spawn(async move |store| {
                StoreResult::Remembered(store.symbols_of(venue, span).await)
            });
        }
    }

    /// Asks for the lease that the reloaded config needs, unless that request is under way.
    pub fn change_lease(&mut self, config: &watch::Receiver<FeedConfig>, held_key: &str) {
        if self.is_changing_lease {
            return;
        }
        self.is_changing_lease = true;
        let feed = ChangedFeed::new(config.clone(), held_key);
        let leases = self.leases.clone();
        self.spawn(async move |_| StoreResult::Led(leases.lead(feed).await));
    }

    fn start_read(&mut self, engine: &mut Engine) {
        let Some(read) = (!self.is_reading).then(|| engine.next_read()).flatten() else { return };
        self.is_reading = true;
        // A load starts from all that was known before it.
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
                    // The database reads the next slice while this one is calculated.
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

/// Each symbol with its progress, or none if the database cannot be read.
async fn with_progress(store: &dyn Store, symbols: Vec<Symbol>) -> Vec<(Symbol, Progress)> {
    if symbols.is_empty() {
        return vec![];
    }
    let progress = store.progress(&symbols).await.unwrap_or_default();
    symbols.into_iter().zip(progress).collect()
}
