//! One feed's trackers and clock.

use std::fmt::Display;
use std::time::Duration;

use vwapd_core::market::{Minute, Source, Span, Symbol, Time};
use vwapd_core::series::{Answer, Gap, LiveCoverage};

use super::early::EarlyBars;
use super::event::StreamEvent;
use super::fetches::FetchQueue;
use super::output::Output;
use super::reads::{self, Loader, ReadResult, StoreRead};
use super::settings::EngineSettings;
use super::table::SymbolTable;
use super::time::{FeedTime, Step};
use super::tracker::{Context, FetchFailure, Need, ReceivedBar, Subscription, SymbolTracker};
use crate::batch::Progress;

const IN_THE_FUTURE: &str = "it lies in the future";
/// Where a subscription starts while the time is not known.
const NEVER: Minute = Minute(1 << 40);

/// Call [`Self::advance`] before each round of input and [`Self::take_output`] after it, then carry
/// out [`Self::next_read`] and [`Self::next_gap`] as there is room. Symbols are in the venue's spelling.
#[derive(Debug)]
pub struct Engine {
    settings: EngineSettings,
    time: FeedTime,
    trackers: SymbolTable,
    loader: Loader,
    fetches: FetchQueue,
    early: EarlyBars,
    wildcard: Option<Subscription>,
    output: Output,
    newest_bar: Option<Time>,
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
            early: EarlyBars::default(),
            wildcard: None,
            output: Output::default(),
            newest_bar: None,
            complete_count: 0,
        }
    }

    /// `uptime` never goes back. The host's time only helps to judge what the venue says.
    pub fn advance(&mut self, uptime: Duration, host: Time) {
        self.time.clock.advance(uptime, host);
        self.follow_clock();
        for (id, bar) in self.early.take_expired(uptime) {
            self.refuse(id, bar, &IN_THE_FUTURE);
        }
    }

    /// The time by a REST reply.
    pub fn set_server_time(&mut self, time: Time) {
        self.time.clock.date(time);
        self.follow_clock();
    }

    /// Time may have passed unseen, as when a laptop sleeps.
    pub const fn doubt_time(&mut self) {
        self.time.needs_server_time = true;
    }

    /// Whether REST should be asked for the time, between [`Self::begin_time_request`] and [`Self::finish_time_request`].
    pub const fn needs_server_time(&self) -> bool {
        self.time.needs_server_time
    }

    pub const fn begin_time_request(&mut self) {
        self.time.needs_server_time = false;
    }

    /// Offers the early bars again, and refuses those that are still early.
    pub fn finish_time_request(&mut self) {
        let early = if self.time.needs_server_time { vec![] } else { self.early.take() };
        for (id, bar) in early {
            if !self.offer(id, bar) {
                self.refuse(id, bar, &IN_THE_FUTURE);
            }
        }
    }

    pub fn add(&mut self, symbol: Symbol) {
        if !self.has(&symbol) {
            let tracker = SymbolTracker::new(&self.settings, symbol, self.wildcard);
            self.loader.push(self.trackers.add(tracker));
        }
    }

    /// The rows of its open session turn incomplete, since nobody will finish them.
    pub fn remove(&mut self, symbol: &str) {
        self.with_symbol(symbol, SymbolTracker::abandon);
        self.drop_tracker(symbol);
    }

    fn drop_tracker(&mut self, symbol: &str) {
        let tracker = self.trackers.remove(symbol);
        self.complete_count -= usize::from(tracker.is_some_and(|tracker| tracker.is_complete()));
    }

    /// Whether the venue's list has the symbol as trading.
    pub fn set_trading(&mut self, symbol: &str, is_trading: bool) {
        self.trackers.change_each(self.trackers.id(symbol), |it| it.set_trading(is_trading));
    }

    /// Whether no session with a bar of this symbol is left to finish.
    pub fn is_finished(&self, symbol: &str) -> bool {
        self.tracker(symbol).is_none_or(|tracker| tracker.is_finished(self.time.uptime()))
    }

    /// The store has left out entries of `symbol`, because someone else has changed the bars that they depend on.
    pub fn rebuild(&mut self, symbol: &str) {
        self.with_symbol(symbol, |tracker, _| tracker.rewrite());
    }

    /// The store has a request or a note for `symbol`. A load that is under way is left to end: if it
    /// has missed the change, the store still has it.
    pub fn hear_of_change(&mut self, symbol: &str, stored: &Progress) {
        self.with_symbol(symbol, |tracker, cx| tracker.hear_of_change(cx, stored));
    }

    /// Whether some symbol waits for its stored bars.
    pub fn is_loading(&self) -> bool {
        self.trackers.iter().any(|tracker| !tracker.is_ready())
    }

    /// The database may have lost what was written since this minute: loads every symbol again, and stores what is lacking.
    pub fn reload(&mut self, since: Minute) {
        let since = self.time.started().map_or(since, |started| started.max(since));
        self.trackers.change_each(self.trackers.all_ids(), |it| it.reload(&self.settings, since));
    }

    pub fn hear(&mut self, connection: usize, event: StreamEvent) {
        let table = &mut self.trackers;
        let spec = &self.settings.spec;
        match event {
            StreamEvent::Clock(time) => {
                self.time.needs_server_time |= !self.time.clock.stamp(time);
                self.follow_clock();
            }
            StreamEvent::Bar { symbol, candle, is_provisional } => {
                if let Some(id) = table.id(&symbol) {
                    let bar = ReceivedBar { candle, source: Source::Websocket, is_provisional };
                    self.hear_bar(id, bar, connection);
                }
            }
            StreamEvent::Subscribed(Some(symbol)) => {
                self.subscribe(self.trackers.id(&symbol), connection);
            }
            StreamEvent::Subscribed(None) => {
                self.wildcard = Some(self.subscription_from_now(connection));
                self.subscribe(self.trackers.all_ids(), connection);
            }
            StreamEvent::Unsubscribed(symbol) => {
                table.change_each(table.id(&symbol), SymbolTracker::unsubscribed);
            }
            StreamEvent::Doubt(symbol, span) => {
                table.change_each(table.id(&symbol), |it| it.doubt(span));
            }
            StreamEvent::Traded(symbol, minute) => {
                table.change_each(table.id(&symbol), |it| it.saw_trades(Span::single(minute)));
            }
            StreamEvent::Settled(until) => {
                table.change_each(table.ids_on(connection), |it| it.sent_until(spec, until));
            }
            StreamEvent::Garbage => self.distrust_silence(connection),
            StreamEvent::Closed => {
                self.wildcard.take_if(|wildcard| wildcard.connection == connection);
                table.change_each(table.ids_on(connection), SymbolTracker::unsubscribed);
            }
        }
    }

    fn hear_bar(&mut self, id: usize, bar: ReceivedBar, connection: usize) {
        if !bar.candle.time.is_plausible_for_a_venue() {
            self.refuse(id, bar, &"its time is in the wrong unit");
            self.distrust_silence(connection);
        } else if let Err(error) = bar.candle.validate_minute_bar() {
            self.refuse(id, bar, &error);
        } else if !self.offer(id, bar) {
            self.time.needs_server_time = true;
            if !self.early.push(id, bar, self.time.uptime()) {
                self.refuse(id, bar, &IN_THE_FUTURE);
            }
        }
    }

    /// Gives the bar to its tracker, unless it cannot be final yet.
    fn offer(&mut self, id: usize, bar: ReceivedBar) -> bool {
        let minute = bar.candle.minute();
        let is_admitted = self.time.clock.admits_bar(minute.end(), self.settings.spec.delay);
        self.follow_clock();
        if is_admitted {
            self.newest_bar = self.newest_bar.max(Some(bar.candle.time));
            if self.with_tracker(id, |tracker, cx| tracker.streamed(cx, bar)).is_none() {
                self.trackers.change_each(Some(id), |it| it.doubt(Span::single(minute)));
            }
        }
        is_admitted
    }

    fn refuse(&mut self, id: usize, bar: ReceivedBar, cause: &dyn Display) {
        self.output.stats.invalid += 1;
        self.with_tracker(id, |tracker, cx| tracker.refused(cx, &bar.candle, cause));
    }

    fn subscribe(&mut self, ids: impl IntoIterator<Item = usize>, connection: usize) {
        let subscription = self.subscription_from_now(connection);
        let spec = &self.settings.spec;
        self.trackers.change_each(ids, |tracker| tracker.subscribed(spec, subscription));
    }

    /// A bar may have been lost on this connection, so its silence so far proves nothing. Venues
    /// with a bar for every minute and no revisions show a lost bar as a gap anyway.
    fn distrust_silence(&mut self, connection: usize) {
        let spec = &self.settings.spec;
        if spec.is_sparse || !spec.revises_for.is_zero() {
            if self.wildcard.is_some_and(|wildcard| wildcard.connection == connection) {
                self.widen_wildcard();
            }
            self.subscribe(self.trackers.ids_on(connection), connection);
        }
    }

    /// Symbols that were passed over until now are wanted, so for new trackers the wildcard counts from here.
    pub fn widen_wildcard(&mut self) {
        self.wildcard = self.wildcard.map(|old| self.subscription_from_now(old.connection));
    }

    fn subscription_from_now(&self, connection: usize) -> Subscription {
        let from = self.time.market_time(&self.settings).map_or(NEVER, Minute::at_or_after);
        Subscription::new(connection, from)
    }

    fn follow_clock(&mut self) {
        if self.time.follow_clock(&self.settings) {
            // Subscriptions that were confirmed before the right time was known count from now.
            self.widen_wildcard();
            let from = self.subscription_from_now(0).start();
            self.trackers.change_each(self.trackers.all_ids(), |it| it.date_subscription(from));
        }
    }

    /// The next read. Only one may be under way, but the next may be started before its result is handed in.
    pub fn next_read(&mut self) -> Option<StoreRead> {
        let floor = self.time.horizon()?.floor;
        self.loader.next_read(&mut self.trackers, floor)
    }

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

    /// The most urgent request, and the number to hand back with its result.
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

    pub fn answer(&mut self, id: usize, result: Result<&Answer, FetchFailure>) {
        self.fetches.finished(id);
        self.newest_bar =
            self.newest_bar.max(result.ok().and_then(|answer| Some(answer.bars.last()?.time)));
        self.with_tracker(id, |tracker, cx| match result {
            Ok(answer) => tracker.answered(cx, answer),
            Err(failure) => tracker.failed(cx, failure),
        });
    }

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

    /// The venue's clock, once it has told the time.
    pub const fn now(&self) -> Option<Time> {
        self.time.clock.now()
    }

    /// Minutes before this one are final.
    pub fn closed(&self) -> Option<Minute> {
        self.time.horizon().map(|horizon| horizon.closed)
    }

    pub const fn newest_bar(&self) -> Option<Time> {
        self.newest_bar
    }

    /// What this engine knows of a symbol's minutes that the store does not.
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

    /// Each symbol in the venue's spelling and as it is stored.
    pub fn names(&self) -> impl Iterator<Item = (&Symbol, &Symbol)> {
        self.trackers.iter().map(|tracker| (tracker.symbol(), tracker.stored_name()))
    }

    fn tracker(&self, symbol: &str) -> Option<&SymbolTracker> {
        self.trackers.get(self.trackers.id(symbol)?)
    }

    fn with_symbol(&mut self, symbol: &str, act: impl FnOnce(&mut SymbolTracker, &mut Context)) {
        self.trackers.id(symbol).and_then(|id| self.with_tracker(id, act));
    }

    /// Acts on a tracker, if it exists and the time is known.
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
    Some(Context { settings, horizon: time.horizon()?, uptime: time.uptime(), output })
}
