//! One feed's books and clock.

use std::time::Duration;

use super::clock::VenueClock;
use super::intake::Early;
use super::reads::Load;
use super::settings::Horizon;
use super::table::{Queue, SymbolTable};
use super::tracker::{Context, FetchFailure, Need, Phase, Subscription, SymbolTracker};
use super::{Answer, EngineSettings, Gap, Output};
use crate::market::{Minute, Symbol, Time};

/// How often books that wait for a retry are looked at.
const RETRY_GRAIN: Duration = Duration::from_millis(250);

/// Call [`Self::advance`] before each round of input and [`Self::take_output`] after it, then carry
/// out [`Self::next_read`] and [`Self::next_gap`] as there is room.
#[derive(Debug)]
pub struct Engine {
    pub(super) settings: EngineSettings,
    pub(super) clock: VenueClock,
    pub(super) horizon: Option<Horizon>,
    /// The market's minute at uptime zero.
    pub(super) started: Option<Minute>,
    pub(super) trackers: SymbolTable,
    pub(super) output: Output,
    pub(super) wildcard: Option<Subscription>,
    pub(super) early: Vec<Early>,
    pub(super) wants_date: bool,
    pub(super) newest_bar: Option<Time>,
    pub(super) unloaded: Queue,
    pub(super) load: Option<Load>,
    changed: Queue,
    missing: Queue,
    checks: Queue,
    waiting: Queue,
    /// The book whose check is under way. One at a time leaves the rate limit to real gaps.
    checking: Option<usize>,
    swept: Option<Horizon>,
    next_retry: Duration,
    complete_count: usize,
}

impl Engine {
    pub fn new(settings: EngineSettings) -> Self {
        Self {
            settings,
            clock: VenueClock::default(),
            horizon: None,
            started: None,
            trackers: SymbolTable::default(),
            output: Output::default(),
            wildcard: None,
            early: vec![],
            wants_date: false,
            newest_bar: None,
            unloaded: Queue::default(),
            load: None,
            changed: Queue::default(),
            missing: Queue::default(),
            checks: Queue::default(),
            waiting: Queue::default(),
            checking: None,
            swept: None,
            next_retry: Duration::ZERO,
            complete_count: 0,
        }
    }

    /// `uptime` never goes back. The host's time only helps to judge what the venue says.
    pub fn advance(&mut self, uptime: Duration, host: Time) {
        self.clock.advance(uptime, host);
        self.follow_clock();
        self.expire_early();
    }

    /// The time by a REST reply.
    pub fn tell_date(&mut self, time: Time) {
        self.clock.date(time);
        self.follow_clock();
    }

    /// Whether REST should be asked for the time, between [`Self::asking_date`] and [`Self::date_asked`].
    pub const fn wants_date(&self) -> bool {
        self.wants_date
    }

    pub const fn asking_date(&mut self) {
        self.wants_date = false;
    }

    pub fn date_asked(&mut self) {
        if !self.wants_date {
            self.review_early();
        }
    }

    pub fn add(&mut self, symbol: Symbol) {
        if self.trackers.id(&symbol).is_none() {
            let mut tracker = SymbolTracker::new(&self.settings, symbol);
            tracker.subscription = self.wildcard;
            self.unloaded.push(self.trackers.add(tracker));
        }
    }

    pub fn remove(&mut self, symbol: &str) {
        self.complete_count -=
            usize::from(self.trackers.remove(symbol).is_some_and(|tracker| tracker.is_complete));
    }

    /// Someone else has changed the stored bars of `symbol`, and has seen to the rows of finished sessions.
    pub fn rebuild(&mut self, symbol: &str) {
        if let Some(id) = self.trackers.id(symbol) {
            self.with_tracker(id, |tracker, cx| tracker.rebuild(cx, cx.horizon.closed));
        }
    }

    /// The most urgent request, and the number to hand back with its result.
    pub fn next_gap(&mut self) -> Option<(usize, Gap)> {
        loop {
            let id = self
                .missing
                .pop()
                .or_else(|| self.checking.is_none().then(|| self.checks.pop())?)?;
            let may_check = self.checking.is_none();
            let request = self.with_tracker(id, |tracker, cx| {
                let (need, minutes) =
                    tracker.need(cx).filter(|(need, _)| may_check || *need == Need::Missing)?;
                Some((need, tracker.ask(cx, need, &minutes)?))
            });
            if let Some((need, gap)) = request.flatten() {
                self.checking = self.checking.or((need == Need::Check).then_some(id));
                return Some((id, gap));
            }
        }
    }

    pub fn answer(&mut self, id: usize, result: Result<&Answer, FetchFailure>) {
        self.checking.take_if(|checking| *checking == id);
        self.newest_bar =
            self.newest_bar.max(result.ok().and_then(|answer| Some(answer.bars.last()?.time)));
        self.with_tracker(id, |tracker, cx| match result {
            Ok(answer) => {
                tracker.answered(cx, answer);
                tracker.publish(cx);
                tracker.compact(cx);
            }
            Err(failure) => tracker.failed(cx, failure),
        });
    }

    pub fn take_output(&mut self) -> Output {
        let is_new_minute = self.horizon.map(|now| now.due) != self.swept.map(|then| then.due);
        if std::mem::replace(&mut self.swept, self.horizon) != self.horizon {
            self.trackers.all_ids().for_each(|id| self.changed.push(id));
        }
        let uptime = self.clock.uptime();
        if uptime >= self.next_retry {
            self.next_retry = uptime + RETRY_GRAIN;
            std::iter::from_fn(|| self.waiting.pop()).for_each(|id| self.changed.push(id));
        }

        let Some(horizon) = self.horizon else { return std::mem::take(&mut self.output) };
        let cx =
            &mut Context { settings: &self.settings, horizon, uptime, output: &mut self.output };
        while let Some(id) = self.changed.pop() {
            let Some(tracker) = self.trackers.get_mut(id) else { continue };
            let is_complete = tracker.publish(cx);
            let was_complete = std::mem::replace(&mut tracker.is_complete, is_complete);
            self.complete_count =
                self.complete_count + usize::from(is_complete) - usize::from(was_complete);
            // Once a minute and after the burst of bars is enough, but a cold window should not wait for that.
            if is_new_minute || !tracker.is_warm() {
                tracker.compact(cx);
            }
            match tracker.need(cx) {
                Some((Need::Missing, _)) => self.missing.push(id),
                Some((Need::Check, _)) => self.checks.push(id),
                None if tracker.phase == Phase::Unloaded => self.unloaded.push(id),
                None => {}
            }
            if tracker.is_waiting(uptime) {
                self.waiting.push(id);
            }
        }
        std::mem::take(&mut self.output)
    }

    /// The venue's clock, once it has told the time.
    pub const fn now(&self) -> Option<Time> {
        self.clock.now()
    }

    /// Minutes before this one are final.
    pub fn closed(&self) -> Option<Minute> {
        self.horizon.map(|horizon| horizon.closed)
    }

    pub const fn newest_bar(&self) -> Option<Time> {
        self.newest_bar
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
        self.trackers.iter().map(|tracker| (&tracker.symbol, &tracker.stored_name))
    }

    pub(super) fn follow_clock(&mut self) {
        if let Some(now) = self.clock.now() {
            self.horizon = Some(self.settings.horizon(now, self.horizon));
            if self.started.is_none() {
                self.started =
                    Some(Minute::containing(now - self.settings.spec.delay - self.clock.uptime()));
                self.date_subscriptions();
            }
        }
    }

    /// Acts on a book that needs the time, if the book exists and the time is known.
    pub(super) fn with_tracker<T>(
        &mut self,
        id: usize,
        act: impl FnOnce(&mut SymbolTracker, &mut Context) -> T,
    ) -> Option<T> {
        let (horizon, uptime) = (self.horizon?, self.clock.uptime());
        let tracker = self.trackers.get_mut(id)?;
        self.changed.push(id);
        Some(act(
            tracker,
            &mut Context { settings: &self.settings, horizon, uptime, output: &mut self.output },
        ))
    }

    pub(super) fn change(
        &mut self,
        ids: impl IntoIterator<Item = usize>,
        act: impl Fn(&mut SymbolTracker, &EngineSettings),
    ) {
        for id in ids {
            if let Some(tracker) = self.trackers.get_mut(id) {
                act(tracker, &self.settings);
                self.changed.push(id);
            }
        }
    }
}
