//! This file runs an active feed's REST requests, each in a task of its own. They fetch the bars of
//! gaps, the instrument list and the venue's time.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::Instant;
use tracing::Instrument as _;
use vwapd_core::market::{Span, Symbol, Time};
use vwapd_core::series::Answer;
use vwapd_engine::problem::{FeedTrouble, Setback};
use vwapd_engine::{Engine, FetchFailure};

use super::symbol_set::SymbolSet;
use super::timer::JobTimer;
use crate::monitor::FeedStatus;
use crate::net::{self, Delays};
use crate::venue::rest::{CandleApi, FetchError, RestClient, fill_and_report};
use crate::venue::{Instrument, RestError};

/// How many gaps may be in progress at once, counting gaps that wait for a retry.
const MAX_FETCHES: usize = 32;
/// On a venue that serves several symbols in one request, more than [`MAX_FETCHES`] gaps may be in
/// progress: as many as fill this number of requests.
const MAX_SHARED_REQUESTS: usize = 8;
/// No gap beyond [`MAX_FETCHES`] is started once the gaps in progress hold this many minutes.
const MAX_SHARED_MINUTES: i64 = 400_000;
/// The shortest wait after a successful request for the venue's time before the next such request.
const DATE_INTERVAL: Duration = Duration::from_secs(1);
/// The same for a bridge, whose bars wait for that request whenever its clock has been set forward.
const BRIDGE_DATE_INTERVAL: Duration = Duration::from_millis(50);
/// How often the instrument list is fetched, by the venue's clock, while a new listing could change
/// the selection.
const LISTING_INTERVAL: Duration = Duration::from_secs(10 * 60);
/// How often the instrument list is fetched while no new listing could change the selection.
const IDLE_LISTING_INTERVAL: Duration = Duration::from_secs(6 * 3600);
/// The longest back-off after a failed request for the instrument list.
const LONGEST_LISTING_DELAY: Duration = Duration::from_secs(300);
/// How long the feed waits for the first instrument list before it subscribes without a list.
const FIRST_LIST_WAIT: Duration = Duration::from_secs(5);
/// The most reports of failed attempts that wait for the loop. Further reports are dropped.
const MAX_WAITING_SETBACKS: usize = 1024;

/// The engine's id for a fetch, what has gone wrong with an attempt, and the time of the next attempt.
type SetbackReport = (usize, Setback, Instant);

/// The result of one REST task.
pub enum RestResult {
    /// The instrument list, or `None` if the venue has no such list.
    Listed(Result<Option<Vec<Instrument>>, FetchError>),
    /// The end of a request for the venue's time. The client keeps the time itself.
    Dated(Result<(), FetchError>),
    /// The answer for a gap, after the engine's id for the fetch and the gap's symbol and span.
    Fetched(usize, Symbol, Span, Result<Answer, FetchError>),
}

/// A feed's REST tasks, with the state that decides when the next task starts.
pub struct RestJobs {
    pub tasks: JoinSet<RestResult>,
    rest: RestClient,
    status: Arc<FeedStatus>,
    /// The number of gaps in progress.
    fetches: usize,
    /// The total length of the gaps in progress.
    fetched_minutes: i64,
    /// The timer for requests for the instrument list.
    list: JobTimer,
    list_delays: Delays,
    /// When the instrument list last arrived, by the venue's clock. If that clock was unknown then,
    /// this is the time at which it became known.
    listed_at: Option<Time>,
    /// Whether a request for the instrument list has succeeded, even if the venue has no list.
    has_list: bool,
    /// The deadline for the first instrument list. It is `None` once the list has arrived, its
    /// request has failed or the deadline has passed.
    first_list_due: Option<Instant>,
    /// The timer for requests for the venue's time.
    date: JobTimer,
    /// The arrival time of the last `Date` header that was passed to the engine.
    last_date: Option<Instant>,
    /// The channel through which the fetches report their failed attempts.
    setbacks: (mpsc::Sender<SetbackReport>, mpsc::Receiver<SetbackReport>),
    /// Why the last request for the instrument list has failed.
    list_error: Option<String>,
    /// Why the last request for the venue's time has failed. Any success clears it.
    date_error: Option<String>,
}

impl RestJobs {
    pub fn new(rest: RestClient, status: Arc<FeedStatus>) -> Self {
        Self {
            tasks: JoinSet::new(),
            fetches: 0,
            fetched_minutes: 0,
            list: JobTimer::default(),
            list_delays: Delays::new(rest.settings().retry.delay, LONGEST_LISTING_DELAY),
            listed_at: None,
            has_list: false,
            first_list_due: Some(Instant::now() + FIRST_LIST_WAIT),
            date: JobTimer::default(),
            last_date: None,
            setbacks: mpsc::channel(MAX_WAITING_SETBACKS),
            list_error: None,
            date_error: None,
            rest,
            status,
        }
    }

    /// Passes the venue's time from the newest `Date` header to the engine, unless the engine has
    /// had that header already.
    pub fn set_server_time(&mut self, engine: &mut Engine) {
        if let Some((date, received)) =
            self.rest.last_date().filter(|(_, at)| Some(*at) != self.last_date)
        {
            self.last_date = Some(received);
            engine.set_server_time(date + received.elapsed());
        }
    }

    /// Starts the requests that are due. Gaps are fetched only if `may_fetch` is true and the
    /// engine knows the time.
    pub fn start(&mut self, engine: &mut Engine, symbols: &mut SymbolSet, may_fetch: bool) {
        if self.first_list_due.take_if(|due| *due <= Instant::now()).is_some() {
            symbols.select(engine);
        }
        let now = engine.now();
        while let Some(now) = now.filter(|_| may_fetch && self.has_room()) {
            let Some((id, gap)) = engine.next_gap() else { break };
            self.fetches += 1;
            self.fetched_minutes += gap.span.len();
            let setbacks = self.setbacks.0.clone();
            self.spawn(async move |rest| {
                let report = |error: &FetchError, delay| {
                    drop(setbacks.try_send((id, setback_of(error), Instant::now() + delay)))
                };
                let result = fill_and_report(&rest, &gap, now, &report).await;
                RestResult::Fetched(id, gap.symbol.clone(), gap.span, result)
            });
        }

        self.listed_at = self.listed_at.or(now.filter(|_| self.has_list));
        let age = self.listed_at.zip(now).map(|(then, now)| now.since(then));
        let is_list_due = !self.has_list
            || age.is_some_and(|age| {
                age >= IDLE_LISTING_INTERVAL
                    || (age >= LISTING_INTERVAL && symbols.watches_listings())
            });
        if is_list_due && self.list.take() {
            self.spawn(async |rest| RestResult::Listed(rest.instruments().await));
        }
        let lacks_time = now.is_none() && self.first_list_due.is_none();
        // A leap of the venue's clock counts only if a second reply confirms it. Request that reply
        // here, because there may be no other request to send.
        let has_leapt = self.rest.is_date_disputed() && now.is_some();
        if (lacks_time || has_leapt || engine.needs_server_time()) && self.date.take() {
            engine.begin_time_request();
            self.spawn(async |rest| RestResult::Dated(rest.ask_date().await));
        }
    }

    /// Returns whether the fetch of another gap may start.
    fn has_room(&self) -> bool {
        let shared = MAX_SHARED_REQUESTS * self.rest.settings().spec.symbols_per_request;
        self.fetches < MAX_FETCHES
            || self.fetches < shared && self.fetched_minutes < MAX_SHARED_MINUTES
    }

    fn spawn<F: Future<Output = RestResult> + Send + 'static>(
        &mut self,
        job: impl FnOnce(RestClient) -> F,
    ) {
        self.tasks.spawn(job(self.rest.clone()).in_current_span());
    }

    /// Passes the result of a finished task to the engine and the symbol set.
    pub fn finish(&mut self, result: RestResult, engine: &mut Engine, symbols: &mut SymbolSet) {
        match result {
            RestResult::Fetched(id, symbol, span, result) => {
                self.fetches -= 1;
                self.fetched_minutes -= span.len();
                self.pass_on_setbacks(engine);
                let has_failed = self.fetched(id, &symbol, &result, engine, symbols);
                self.date_error.take_if(|_| !has_failed);
                self.show_error(engine, has_failed);
            }
            RestResult::Listed(result) => {
                self.listed(result, engine.now(), symbols);
                self.first_list_due = None;
                symbols.select(engine);
                self.show_error(engine, self.list_error.is_some());
            }
            RestResult::Dated(result) => {
                let retry_delay = self.rest.settings().retry.delay;
                let is_bridge = self.rest.settings().spec.states_coverage;
                let interval = if is_bridge { BRIDGE_DATE_INTERVAL } else { DATE_INTERVAL };
                self.date.again_in(if result.is_ok() { interval } else { retry_delay });
                if result.is_ok() && engine.now().is_none() {
                    tracing::warn!(
                        "the venue does not tell its time, so the host's is used until it does"
                    );
                    engine.set_server_time(net::host_time());
                }
                engine.finish_time_request(result.is_ok());
                self.date_error = result.err().map(|error| error.to_string());
                self.show_error(engine, self.date_error.is_some());
            }
        }
    }

    /// Passes the result of a fetch to the engine. A reply with bad bars still counts as an answer
    /// for its other minutes. Returns whether REST has failed, or has withheld minutes.
    fn fetched(
        &self,
        id: usize,
        symbol: &str,
        result: &Result<Answer, FetchError>,
        engine: &mut Engine,
        symbols: &mut SymbolSet,
    ) -> bool {
        let answer = match result {
            Ok(answer) => Ok(answer),
            Err(FetchError::BadBars { fault, answer }) => {
                tracing::debug!(symbol, fault, "a bar is left out for now");
                Ok(&**answer)
            }
            Err(FetchError::Rest(error)) => {
                let failure = failure_of(error);
                if failure == FetchFailure::UnknownSymbol {
                    symbols.reject(symbol, error.to_string());
                }
                engine.note_setback(id, Setback::Failure(failure, error.to_string()), None);
                Err(failure)
            }
        };
        engine.answer(id, answer);
        answer.map_or(true, |answer| answer.withheld.is_some())
    }

    /// Handles the result of a request for the instrument list. An empty list counts as a failure.
    fn listed(
        &mut self,
        result: Result<Option<Vec<Instrument>>, FetchError>,
        now: Option<Time>,
        symbols: &mut SymbolSet,
    ) {
        let is_empty = matches!(&result, Ok(Some(list)) if list.is_empty());
        let empty = || RestError::Malformed("the instrument list is empty".into()).into();
        match if is_empty { Err(empty()) } else { result } {
            Ok(list) => {
                self.listed_at = now;
                self.has_list = true;
                self.list_delays.reset();
                self.list.again_in(self.rest.settings().retry.delay);
                self.list_error = None;
                if let Some(list) = list {
                    symbols.set_instruments(list);
                    self.date_error = None;
                }
            }
            Err(error) => {
                self.list.again_in(self.list_delays.next_delay());
                self.list_error = Some(error.to_string());
            }
        }
    }

    /// Tells the engine about the attempts that have failed since the last call, and clears the REST
    /// error if no symbol has one any more.
    pub fn follow_failures(&mut self, engine: &mut Engine) {
        self.pass_on_setbacks(engine);
        self.show_error(engine, false);
    }

    fn pass_on_setbacks(&mut self, engine: &mut Engine) {
        while let Ok((id, setback, retry_at)) = self.setbacks.1.try_recv() {
            engine.note_setback(id, setback, Some(retry_at.duration_since(Instant::now())));
        }
    }

    /// Returns what keeps further requests from being sent: a pause of all requests, or failing
    /// requests that take up most of the room.
    pub fn trouble(&self, engine: &Engine) -> FeedTrouble {
        if let Some((error, left)) = self.rest.pause() {
            let rest = Some((failure_of(&error), error.to_string()));
            return FeedTrouble { rest, paused_for: Some(left), stream: None };
        }
        if self.has_room() {
            return FeedTrouble::default();
        }
        let rest = engine.retried_failures().nth(self.fetches / 2).map(|(failure, text)| {
            (*failure, format!("its request waits behind others that fail: {text}"))
        });
        FeedTrouble { rest, ..FeedTrouble::default() }
    }

    /// Keeps the status's REST error, and logs when REST starts and stops failing. REST starts failing
    /// when a request `has_failed` for good, and works again once no kind of request fails.
    fn show_error(&self, engine: &Engine, has_failed: bool) {
        let was_failing = self.status.health().rest_error.is_some();
        if !has_failed && !was_failing {
            return;
        }
        let of_symbol =
            engine.rest_error().map(|(symbol, error)| format!("{error} (for {symbol})"));
        let error = of_symbol.or_else(|| self.list_error.clone().or(self.date_error.clone()));
        self.status.health().rest_error.clone_from(&error);
        match (was_failing, error) {
            (false, Some(error)) => {
                tracing::warn!(error, "a REST request failed; it will be tried again")
            }
            (true, None) => tracing::info!("REST works again"),
            _ => {}
        }
    }
}

const fn failure_of(error: &RestError) -> FetchFailure {
    match error {
        RestError::UnknownSymbol(_) => FetchFailure::UnknownSymbol,
        RestError::Refused(_) => FetchFailure::Refused,
        RestError::RateLimited { .. } => FetchFailure::RateLimited,
        _ => FetchFailure::Passing,
    }
}

fn setback_of(error: &FetchError) -> Setback {
    match error {
        FetchError::Rest(error) => Setback::Failure(failure_of(error), error.to_string()),
        FetchError::BadBars { answer, .. } => Setback::BadBars(answer.faults.clone()),
    }
}
