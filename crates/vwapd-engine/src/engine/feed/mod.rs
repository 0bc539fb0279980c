//! Implements the [`Engine`], which routes a feed's input to its clock and its trackers.
//!
//! This file has the time, the symbols, the store's reads and the REST requests. `stream.rs` has the
//! events of the stream.

mod stream;

use std::time::Duration;

use vwapd_core::market::{Minute, Symbol, Time};
use vwapd_core::series::{Answer, Gap, LiveCoverage};

use super::early::{EarlyInput, TimeTrust};
use super::fetches::FetchQueue;
use super::output::Output;
use super::reads::{self, Loader, ReadResult, StoreRead};
use super::settings::EngineSettings;
use super::table::SymbolTable;
use super::time::{FeedTime, Step};
use super::tracker::{Context, FetchFailure, Need, Subscription, SymbolTracker};
use crate::batch::Progress;
use crate::problem::{Diagnosis, FeedTrouble, Setback};

/// The state machine of one feed. It reads no clock and does no I/O.
///
/// The caller repeats these steps, also while no input arrives:
///
/// 1. Pass in the time with [`Self::advance`].
/// 2. Pass in any input, in the order in which it arrived: stream events ([`Self::hear`]), REST
///    results ([`Self::answer`]), store reads ([`Self::finish_read`]), and changes to the symbols
///    or to the store.
/// 3. Call [`Self::take_output`], and commit the batch after all earlier batches.
/// 4. Start the work from [`Self::next_read`] and [`Self::next_gap`] as capacity allows, and
///    request the time if [`Self::needs_server_time`] says so.
///
/// The engine hands out no reads, requests or rows until it knows the venue's time, which comes
/// from the stream or from [`Self::set_server_time`].
///
/// The methods take symbols in the venue's spelling, and ignore symbols that have not been added.
/// Batches and store reads use stored names.
#[derive(Debug)]
pub struct Engine {
    settings: EngineSettings,
    time: FeedTime,
    trackers: SymbolTable,
    loader: Loader,
    fetches: FetchQueue,
    early: EarlyInput,
    /// The confirmed subscription to every symbol, which each new tracker inherits.
    wildcard: Option<Subscription>,
    output: Output,
    newest_bar: Option<Time>,
    /// The number of trackers that were complete at their last update.
    complete_count: usize,
}

impl Engine {
    pub fn new(settings: EngineSettings) -> Self {
        Self {
            settings,
            time: FeedTime::default(),
            trackers: SymbolTable::default(),
            loader: Loader::default(),
            fetches: FetchQueue::default(),
            early: EarlyInput::default(),
            wildcard: None,
            output: Output::default(),
            newest_bar: None,
            complete_count: 0,
        }
    }

    /// Moves the clock forward. `uptime` comes from a monotonic clock and must never decrease.
    /// `host` is the host's wall clock, which only serves to check the venue's timestamps and to
    /// express the expiry of events.
    pub fn advance(&mut self, uptime: Duration, host: Time) {
        self.time.clock.advance(uptime, host);
        self.follow_clock();
        if self.early.has_expired(uptime) {
            self.release_early(TimeTrust::StreamToo, false);
        }
    }

    /// Passes in the venue's time from a REST reply. The caller must add the time that has passed
    /// since the reply arrived.
    pub fn set_server_time(&mut self, time: Time) {
        self.time.clock.date(time);
        self.follow_clock();
    }

    /// Reports that time may have passed without the uptime showing it, as when a laptop sleeps.
    /// The engine then asks for the venue's time.
    pub const fn doubt_time(&mut self) {
        self.time.needs_server_time = true;
    }

    /// Returns whether the caller should ask REST for the time.
    ///
    /// The caller calls [`Self::begin_time_request`], sends the request, passes the time to
    /// [`Self::set_server_time`], and calls [`Self::finish_time_request`] even if the request
    /// failed. Until [`Self::now`] returns a time, the caller should ask without waiting for this
    /// flag.
    pub const fn needs_server_time(&self) -> bool {
        self.time.needs_server_time
    }

    /// Records that a request for the time is being sent.
    pub fn begin_time_request(&mut self) {
        self.time.needs_server_time = false;
        self.early.mark_as_asked_about();
    }

    /// Ends a request for the time. The bars that seemed to come from the future are checked again,
    /// and are refused if they still do. Those that arrived during the request wait for the next
    /// request instead.
    pub fn finish_time_request(&mut self, is_answered: bool) {
        let trust = if is_answered { TimeTrust::ClockOnly } else { TimeTrust::StreamToo };
        self.release_early(trust, true);
    }

    /// Starts tracking a symbol and queues its load, unless the symbol is already tracked.
    pub fn add(&mut self, symbol: Symbol) {
        if !self.has(&symbol) {
            let tracker = SymbolTracker::new(&self.settings, symbol, self.wildcard);
            self.loader.push(self.trackers.add(tracker));
        }
    }

    /// Stops tracking a symbol. The rows of its open session are marked incomplete, because nothing
    /// will finish them.
    pub fn remove(&mut self, symbol: &str) {
        self.with_symbol(symbol, SymbolTracker::abandon);
        self.drop_tracker(symbol);
    }

    fn drop_tracker(&mut self, symbol: &str) {
        let tracker = self.trackers.remove(symbol);
        self.complete_count -= usize::from(tracker.is_some_and(|tracker| tracker.is_complete()));
    }

    /// Records whether the venue's instrument list shows the symbol as trading.
    pub fn set_trading(&mut self, symbol: &str, is_trading: bool) {
        self.trackers.change_each(self.trackers.id(symbol), |it| it.set_trading(is_trading));
    }

    /// Returns whether every session in which the symbol has a bar is finished, so that a delisted
    /// symbol can be removed.
    pub fn is_finished(&self, symbol: &str) -> bool {
        self.tracker(symbol).is_none_or(|tracker| tracker.is_finished(self.time.uptime()))
    }

    /// Loads `symbol` again and rewrites its rows. Call this when the store has left out entries of
    /// the symbol, because another writer has changed the bars that they depend on.
    pub fn rebuild(&mut self, symbol: &str) {
        self.with_symbol(symbol, |tracker, _| tracker.rewrite());
    }

    /// Reports that the store has a rebuild request or a change note for `symbol`.
    ///
    /// A load that is under way is not interrupted. If that load misses the change, the request or
    /// note stays in the store, and the caller reports it again.
    pub fn hear_of_change(&mut self, symbol: &str, stored: &Progress) {
        self.with_symbol(symbol, |tracker, cx| tracker.hear_of_change(cx, stored));
    }

    /// Returns whether any symbol is still waiting for its stored bars.
    pub fn is_loading(&self) -> bool {
        self.trackers.iter().any(|tracker| !tracker.is_ready())
    }

    /// Loads every symbol again, and stores whatever the database turns out to lack. Call this when
    /// the database may have lost the writes made from the minute `since` on, as after a failover.
    pub fn reload(&mut self, since: Minute) {
        let since = self.time.started().map_or(since, |started| started.max(since));
        self.trackers.change_each(self.trackers.all_ids(), |it| it.reload(&self.settings, since));
    }

    /// Updates the horizon after the clock may have changed.
    fn follow_clock(&mut self) {
        if self.time.follow_clock(&self.settings) {
            // Subscriptions that were confirmed before the right time was known have a wrong start,
            // so they restart at the present.
            self.widen_wildcard();
            let from = self.subscription_from_now(0).start();
            self.trackers.change_each(self.trackers.all_ids(), |it| it.date_subscription(from));
        }
    }

    /// Returns the next read that the caller should run against the store.
    ///
    /// Only one read may run at a time, and each result must go to [`Self::finish_read`] in order.
    /// If a read has completed and [`StoreRead::has_sequel`] is true, the caller may start the next
    /// read before passing in the result.
    pub fn next_read(&mut self) -> Option<StoreRead> {
        let floor = self.time.horizon()?.floor;
        self.loader.next_read(&mut self.trackers, floor)
    }

    /// Passes in the result of a read from [`Self::next_read`]. The engine has no way to take a
    /// failure, so the caller must retry a read until it succeeds.
    pub fn finish_read(&mut self, read: &StoreRead, result: ReadResult) {
        let Some((mut cx, started)) =
            context(&self.settings, &self.time, &mut self.output).zip(self.time.started())
        else {
            return;
        };
        if let Some(span) = read.span {
            return reads::deliver(&mut self.trackers, &mut cx, read, span, result);
        }
        let foreign = self.loader.plan(&mut self.trackers, &mut cx, started, read, result);
        foreign.iter().for_each(|(symbol, _)| self.drop_tracker(symbol));
        self.output.foreign.extend(foreign);
    }

    /// Returns the most urgent REST request for bars, with the id to pass to [`Self::answer`].
    /// Several requests may be in flight, but at most one for each symbol.
    pub fn next_gap(&mut self) -> Option<(usize, Gap)> {
        loop {
            let per_request = self.settings.spec.symbols_per_request;
            let id = self.fetches.pop(per_request)?;
            let may_check = self.fetches.has_room(Need::Check, per_request);
            let may_fetch_history = self.fetches.has_room(Need::History, per_request);
            let is_allowed = |need| match need {
                Need::Missing => true,
                Need::Check => may_check,
                Need::History => may_fetch_history,
            };
            let request = self.with_tracker(id, |tracker, cx| tracker.ask(cx, is_allowed));
            if let Some((need, gap)) = request.flatten() {
                self.fetches.started(id, need);
                return Some((id, gap));
            }
        }
    }

    /// Passes in the result of a request from [`Self::next_gap`]. Every request needs exactly one
    /// call, even if it failed, because its symbol makes no further request until then.
    pub fn answer(&mut self, id: usize, result: Result<&Answer, FetchFailure>) {
        self.fetches.finished(id);
        self.newest_bar =
            self.newest_bar.max(result.ok().and_then(|answer| Some(answer.bars.last()?.time)));
        self.with_tracker(id, |tracker, cx| match result {
            Ok(answer) => tracker.answered(cx, answer),
            Err(failure) => tracker.failed(cx, failure),
        });
    }

    /// Reports a failed attempt of a request from [`Self::next_gap`], before its [`Self::answer`].
    /// `retry_in` is the time until the caller's next attempt, if it makes one.
    pub fn note_setback(&mut self, id: usize, setback: Setback, retry_in: Option<Duration>) {
        self.with_tracker(id, |tracker, cx| tracker.note_setback(cx, setback, retry_in));
    }

    /// Updates the trackers that input or the passing of time has affected, and queues the reads
    /// and requests that they need. Returns everything that was produced since the last call.
    pub fn take_output(&mut self) -> Output {
        let step = self.time.take_step();
        let uptime = self.time.uptime();
        if step != Step::None {
            self.trackers.change_each(self.trackers.all_ids(), |_| ());
        }
        self.trackers.change_each(self.fetches.take_waiting(uptime), |_| ());
        if let Some(mut cx) = context(&self.settings, &self.time, &mut self.output) {
            while let Some((id, tracker)) = self.trackers.next_changed() {
                self.complete_count -= usize::from(tracker.is_complete());
                tracker.update(&mut cx, step == Step::MinuteDue);
                self.complete_count += usize::from(tracker.is_complete());
                match tracker.need(&cx) {
                    Some((need, _)) => self.fetches.push(id, need),
                    None if tracker.is_unloaded() => self.loader.push(id),
                    None => {}
                }
                if tracker.is_waiting(uptime) {
                    self.fetches.push_waiting(id);
                }
            }
        }
        let mut output = std::mem::take(&mut self.output);
        for found in &mut output.batch.events {
            found.expires_at = self.time.clock.to_host(found.expires_at + self.settings.spec.delay);
        }
        output.batch.origin = (!output.batch.is_empty()).then(|| self.settings.origin.clone());
        output
    }

    /// Returns the venue's time, or `None` while it is not known.
    pub const fn now(&self) -> Option<Time> {
        self.time.clock.now()
    }

    /// Returns the first minute that is not yet closed. The bars of earlier minutes are final.
    pub fn closed(&self) -> Option<Minute> {
        self.time.horizon().map(|horizon| horizon.closed)
    }

    /// Returns the first minute that is not yet due. The bars of earlier minutes should have arrived.
    pub fn due(&self) -> Option<Minute> {
        self.time.horizon().map(|horizon| horizon.due)
    }

    /// Returns the open time of the newest bar that the stream or REST has delivered for any
    /// symbol.
    pub const fn newest_bar(&self) -> Option<Time> {
        self.newest_bar
    }

    /// Returns what the engine knows about a symbol's minutes and the store does not.
    pub fn coverage(&self, symbol: &str) -> Option<LiveCoverage> {
        Some(self.tracker(symbol)?.live_coverage(self.time.horizon()?))
    }

    pub fn has(&self, symbol: &str) -> bool {
        self.trackers.id(symbol).is_some()
    }

    pub fn symbol_count(&self) -> usize {
        self.trackers.len()
    }

    pub fn incomplete_count(&self) -> usize {
        self.trackers.len() - self.complete_count
    }

    /// Returns the stored name and the diagnosis of each symbol that [`Self::incomplete_count`] counts.
    pub fn diagnoses(&self, trouble: &FeedTrouble) -> Vec<(Symbol, Diagnosis)> {
        let diagnose = |tracker: &SymbolTracker| {
            let diagnosis = tracker.diagnose(self.time.horizon(), self.time.uptime(), trouble);
            (tracker.stored_name().clone(), diagnosis)
        };
        let incomplete = self.trackers.iter().filter(|tracker| !tracker.is_complete());
        incomplete.take(self.incomplete_count()).map(diagnose).collect()
    }

    /// Returns the stored name and the error of some symbol whose last request for bars has failed.
    pub fn rest_error(&self) -> Option<(&Symbol, &str)> {
        self.trackers.iter().find_map(|it| Some((it.stored_name(), it.rest_error()?)))
    }

    /// Returns the failure of each request that is waiting for its next attempt.
    pub fn retried_failures(&self) -> impl Iterator<Item = &(FetchFailure, String)> {
        self.trackers.iter().filter_map(SymbolTracker::retried_failure)
    }

    /// Returns each symbol's stored name, and whether its newest rows speak for the present.
    pub fn currency(&self) -> impl Iterator<Item = (&Symbol, bool)> {
        self.trackers.iter().map(|tracker| (tracker.stored_name(), tracker.is_current()))
    }

    /// Returns each symbol's name in the venue's spelling, paired with its stored name.
    pub fn names(&self) -> impl Iterator<Item = (&Symbol, &Symbol)> {
        self.trackers.iter().map(|tracker| (tracker.symbol(), tracker.stored_name()))
    }

    fn tracker(&self, symbol: &str) -> Option<&SymbolTracker> {
        self.trackers.get(self.trackers.id(symbol)?)
    }

    fn with_symbol(&mut self, symbol: &str, act: impl FnOnce(&mut SymbolTracker, &mut Context)) {
        self.trackers.id(symbol).and_then(|id| self.with_tracker(id, act));
    }

    /// Runs `act` on a tracker and marks the tracker as changed. Returns `None` without running
    /// `act` if the tracker has been removed or the time is not known.
    fn with_tracker<T>(
        &mut self,
        id: usize,
        act: impl FnOnce(&mut SymbolTracker, &mut Context) -> T,
    ) -> Option<T> {
        let mut cx = context(&self.settings, &self.time, &mut self.output)?;
        Some(act(self.trackers.change(id)?, &mut cx))
    }
}

fn context<'a>(
    settings: &'a EngineSettings,
    time: &FeedTime,
    output: &'a mut Output,
) -> Option<Context<'a>> {
    let market_time = time.market_time(settings)?;
    Some(Context { settings, horizon: time.horizon()?, market_time, uptime: time.uptime(), output })
}
