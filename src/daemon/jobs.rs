//! An active feed's short jobs: REST requests and database reads, each a task of its own.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;
use tracing::Instrument as _;

use super::active::ActiveFeed;
use super::reader;
use crate::engine::{Answer, FetchFailure, Read, ReadResult};
use crate::market::{Span, Symbol, Time};
use crate::net::{self, Delays};
use crate::rest::FetchError;
use crate::store::{Lease, StoreError};
use crate::venue::{Instrument, RestError};

/// Gaps being fetched or waiting for their retry.
const MAX_FETCHES: usize = 32;
/// Backfill pauses while this much waits to be written.
const BACKLOG_THAT_PAUSES_FETCHING: usize = 100_000;
const REBUILD_POLL: Duration = Duration::from_secs(3);
const DATE_INTERVAL: Duration = Duration::from_secs(1);
/// By the venue's clock: where patterns or unknown symbols wait for listings, and otherwise.
const LISTING_INTERVAL: Duration = Duration::from_secs(10 * 60);
const IDLE_LISTING_INTERVAL: Duration = Duration::from_secs(6 * 3600);
/// Streaming does not wait longer for the first instrument list.
const FIRST_LIST_WAIT: Duration = Duration::from_secs(5);
/// Beyond the days that are caught up: a long weekend.
const REMEMBERED_DAYS: i64 = 5;

pub enum JobResult {
    Listed(Result<Option<Vec<Instrument>>, FetchError>),
    Dated(Result<(), FetchError>),
    Fetched(usize, Symbol, Result<Answer, FetchError>),
    Read(Read, ReadResult),
    /// Symbols in the venue's spelling.
    Rebuilds(Vec<Symbol>),
    /// The stored names that the venue has had rows for of late.
    Remembered(Result<Vec<String>, StoreError>),
    Led(String, Result<Option<Arc<dyn Lease>>, StoreError>),
}

/// One kind of job, of which at most one runs.
struct JobTimer(Option<Instant>);

impl JobTimer {
    /// Takes the turn if it is free and due.
    fn take(&mut self) -> bool {
        self.0.take_if(|due| *due <= Instant::now()).is_some()
    }

    fn again_in(&mut self, wait: Duration) {
        self.0 = Some(Instant::now() + wait);
    }
}

pub struct Jobs {
    pub tasks: JoinSet<JobResult>,
    fetches: usize,
    is_reading: bool,
    pub wants_date: bool,
    list: JobTimer,
    list_delays: Delays,
    listed_at: Option<Time>,
    /// Until the first list has come or failed.
    pub first_list_due: Option<Instant>,
    date: JobTimer,
    rebuilds: JobTimer,
    remember: JobTimer,
    lead: JobTimer,
}

impl Jobs {
    pub fn new(retry_delay: Duration) -> Self {
        let now = Instant::now();
        Self {
            tasks: JoinSet::new(),
            fetches: 0,
            is_reading: false,
            wants_date: false,
            list: JobTimer(Some(now)),
            list_delays: Delays::new(retry_delay, Duration::from_secs(300)),
            listed_at: None,
            first_list_due: Some(now + FIRST_LIST_WAIT),
            date: JobTimer(Some(now)),
            rebuilds: JobTimer(Some(now + REBUILD_POLL)),
            remember: JobTimer(Some(now)),
            lead: JobTimer(Some(now)),
        }
    }

    fn spawn(&mut self, job: impl Future<Output = JobResult> + Send + 'static) {
        self.tasks.spawn(job.in_current_span());
    }
}

impl ActiveFeed {
    pub(super) fn start_jobs(&mut self) {
        self.start_read();
        self.start_fetches();

        let (now, jobs) = (self.engine.now(), &mut self.jobs);
        let age = jobs.listed_at.zip(now).map(|(then, now)| now.since(then));
        let is_list_due = age.is_none_or(|age| {
            age >= IDLE_LISTING_INTERVAL
                || (age >= LISTING_INTERVAL && self.symbol_set.watches_listings(&self.feed))
        });
        if is_list_due && jobs.list.take() {
            let rest = self.rest.clone();
            jobs.spawn(async move { JobResult::Listed(rest.instruments().await) });
        }

        jobs.wants_date |= now.is_none() && jobs.first_list_due.is_none();
        jobs.wants_date |= self.engine.wants_date();
        if jobs.wants_date && jobs.date.take() {
            jobs.wants_date = false;
            self.engine.asking_date();
            let rest = self.rest.clone();
            jobs.spawn(async move { JobResult::Dated(rest.ask_date().await) });
        }

        if jobs.rebuilds.take() {
            let (symbols, stored): (Vec<Symbol>, Vec<Symbol>) = self
                .engine
                .names()
                .map(|(symbol, stored)| (symbol.clone(), stored.clone()))
                .unzip();
            let store = self.shared.store.clone();
            jobs.spawn(async move {
                // An outage shows in the writes, and the requests keep.
                let requests = store.take_rebuilds(&stored).await.unwrap_or_default();
                JobResult::Rebuilds(
                    requests.iter().filter_map(|(index, _)| symbols.get(*index).cloned()).collect(),
                )
            });
        }

        // A wildcard shows a symbol only when it trades, but its unfinished rows should not wait for that.
        if let Some(closed) =
            self.engine.closed().filter(|_| self.symbol_set.has_patterns() && jobs.remember.take())
        {
            let span = Span::new(
                closed - (i64::from(self.feed.catch_up_days) + REMEMBERED_DAYS) * 1440,
                closed + 1,
            );
            let (store, venue) = (self.shared.store.clone(), self.feed.venue.name);
            jobs.spawn(async move { JobResult::Remembered(store.symbols_of(venue, span).await) });
        }

        // A reload has changed the symbols, and with them the key that a pair agrees on.
        if self.lock_key != self.feed.lock_key && jobs.lead.take() {
            let (store, key) = (self.shared.store.clone(), self.feed.lock_key.clone());
            jobs.spawn(async move { JobResult::Led(key.clone(), store.try_lead(&key).await) });
        }
    }

    fn start_read(&mut self) {
        if let Some(read) = (!self.jobs.is_reading).then(|| self.engine.next_read()).flatten() {
            self.jobs.is_reading = true;
            let (store, status) = (self.shared.store.clone(), self.status.clone());
            // A load starts from all that was known before it.
            let flushed = read.span.is_none().then(|| self.outbox.flushed());
            self.jobs.spawn(async move {
                if let Some(flushed) = flushed {
                    flushed.await;
                }
                let recalled = reader::read(store, status, &read).await;
                JobResult::Read(read, recalled)
            });
        }
    }

    fn start_fetches(&mut self) {
        let Some(now) = self.engine.now() else { return };
        while self.jobs.fetches < MAX_FETCHES
            && self.outbox.backlog() < BACKLOG_THAT_PAUSES_FETCHING
        {
            let Some((id, gap)) = self.engine.next_gap() else { break };
            self.jobs.fetches += 1;
            let rest = self.rest.clone();
            self.jobs.spawn(async move {
                JobResult::Fetched(id, gap.symbol.clone(), rest.fill(&gap, now).await)
            });
        }
    }

    /// Gives false if the feed now belongs to another daemon.
    pub(super) fn finish_job(&mut self, done: JobResult) -> bool {
        match done {
            JobResult::Fetched(id, symbol, result) => self.fetched(id, &symbol, &result),
            JobResult::Read(read, recalled) => {
                self.jobs.is_reading = false;
                if read.has_sequel() {
                    // The database reads the next slice while this one is counted.
                    self.start_read();
                }
                self.engine.recall(&read, recalled);
            }
            JobResult::Listed(result) => self.listed(result),
            JobResult::Dated(result) => {
                self.jobs.date.again_in(if result.is_ok() {
                    DATE_INTERVAL
                } else {
                    self.feed.retry.delay
                });
                if result.is_ok() && self.engine.now().is_none() {
                    tracing::warn!(
                        "the venue does not tell its time, so the host's is used until it does"
                    );
                    self.engine.tell_date(net::host_time());
                }
                self.engine.date_asked();
                if let Err(error) = &result {
                    self.note_rest(Some(error));
                }
            }
            JobResult::Rebuilds(symbols) => {
                self.jobs.rebuilds.again_in(REBUILD_POLL);
                symbols.iter().for_each(|symbol| self.engine.rebuild(symbol));
            }
            JobResult::Remembered(Ok(names)) => {
                for symbol in
                    names.iter().filter_map(|name| name.strip_prefix(&self.feed.symbol_prefix))
                {
                    self.symbol_set.discover(
                        &self.feed,
                        &symbol.into(),
                        &mut self.engine,
                        &self.status,
                    );
                }
            }
            JobResult::Remembered(Err(_)) => self.jobs.remember.again_in(REBUILD_POLL),
            JobResult::Led(key, result) => {
                self.jobs.lead.again_in(Duration::from_secs(1));
                match result {
                    Ok(Some(lease)) => self.change_lease(key, lease),
                    Ok(None) => return false,
                    Err(_) => {}
                }
            }
        }
        true
    }

    fn fetched(&mut self, id: usize, symbol: &Symbol, result: &Result<Answer, FetchError>) {
        self.jobs.fetches -= 1;
        let answer = match result {
            Ok(answer) => Ok(answer),
            Err(FetchError::BadBars { fault, answer }) => {
                tracing::warn!(
                    symbol = &**symbol,
                    fault,
                    "a bar is left out for now, so rows are incomplete"
                );
                Ok(&**answer)
            }
            Err(FetchError::Rest(error @ RestError::UnknownSymbol(_))) => {
                self.symbol_set.reject(symbol, error.to_string(), &self.status);
                Err(FetchFailure::UnknownSymbol)
            }
            Err(FetchError::Rest(RestError::Refused(_))) => Err(FetchFailure::Refused),
            Err(FetchError::Rest(_)) => Err(FetchFailure::Passing),
        };
        self.note_rest(
            result
                .as_ref()
                .err()
                .filter(|_| matches!(answer, Err(FetchFailure::Refused | FetchFailure::Passing))),
        );
        self.engine.answer(id, answer);
    }

    fn listed(&mut self, result: Result<Option<Vec<Instrument>>, FetchError>) {
        let is_empty = matches!(&result, Ok(Some(list)) if list.is_empty());
        let empty = || RestError::Malformed("the instrument list is empty".into()).into();
        match if is_empty { Err(empty()) } else { result } {
            Ok(list) => {
                self.jobs.listed_at = Some(self.engine.now().unwrap_or_else(net::host_time));
                self.jobs.list_delays.reset();
                self.jobs.list.again_in(self.feed.retry.delay);
                if list.is_some() {
                    self.symbol_set.list = list;
                    self.note_rest(None);
                }
            }
            Err(error) => {
                let wait = self.jobs.list_delays.next_delay();
                self.jobs.list.again_in(wait);
                self.note_rest(Some(&error));
            }
        }
        self.jobs.first_list_due = None;
        self.apply_symbols();
    }

    fn note_rest(&self, error: Option<&FetchError>) {
        let error = error.map(FetchError::to_string);
        let previous = std::mem::replace(&mut self.status.health().rest_error, error.clone());
        match error {
            _ if error == previous => {}
            Some(error) => tracing::warn!(error, "a REST request failed; it will be tried again"),
            None => tracing::info!("REST works again"),
        }
    }
}
