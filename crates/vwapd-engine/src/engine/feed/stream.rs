//! Passes the events of a feed's stream to the [`Engine`]'s clock and trackers.

use std::fmt::Display;
use std::time::Duration;

use vwapd_core::market::{Minute, Source, Span, Time};

use super::Engine;
use crate::engine::early::{EarlyBar, Held, StreamStatement, TimeTrust};
use crate::engine::event::StreamEvent;
use crate::engine::tracker::{ReceivedBar, Subscription, SymbolTracker};

const IN_THE_FUTURE: &str = "it lies in the future";
/// The start of a subscription that is confirmed before the time is known. It lies so far ahead
/// that the subscription covers no minute until the clock is set.
const NEVER: Minute = Minute(1 << 40);
/// How far a clock that is set from `Date` headers may lag. A venue that states its coverage vouches
/// only for the bars that began after a subscription by its own clock.
const CLOCK_LAG: Duration = Duration::from_secs(2);

impl Engine {
    /// Passes in an event from the stream connection with the number `connection`. The events of
    /// one connection must be passed in the order in which they arrived.
    pub fn hear(&mut self, connection: usize, event: StreamEvent) {
        let table = &mut self.trackers;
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
            StreamEvent::Unchecked(symbol, minute) => {
                table.change_each(table.id(&symbol), |it| it.check_later(minute));
            }
            StreamEvent::Silent(symbol, span) => {
                // A frame with a wrong time must not vouch for minutes that are still to come.
                let Some(now) = self.time.market_time(&self.settings) else { return };
                let past = Span::new(span.start, span.end.min(Minute::containing(now)));
                table.change_each(table.id(&symbol), |it| it.prove_silence(past));
            }
            StreamEvent::Doubt(symbol, span) => {
                table.change_each(table.id(&symbol), |it| it.doubt(span));
            }
            StreamEvent::Traded(symbol, minute) => {
                table.change_each(table.id(&symbol), |it| it.saw_trades(Span::single(minute)));
            }
            StreamEvent::Settled(until) => self.hear_settled(StreamStatement { connection, until }),
            StreamEvent::Garbage => self.distrust_silence(connection),
            StreamEvent::Closed => {
                self.wildcard.take_if(|wildcard| wildcard.connection == connection);
                table.change_each(table.ids_on(connection), SymbolTracker::unsubscribed);
            }
        }
    }

    /// Records that a connection has sent everything for the minutes before `until`. If the venue
    /// itself states this, and the statement seems to come from the future, it waits until REST has
    /// reported the time.
    fn hear_settled(&mut self, statement: StreamStatement) {
        if !self.offer_statement(statement, TimeTrust::ClockOnly) {
            self.time.needs_server_time = true;
            self.early.hold_statement(statement, self.time.uptime());
        }
    }

    /// Passes the statement to the connection's trackers and returns true. Returns false instead if
    /// its time has not come, or if a bar that it vouches for is still waiting.
    fn offer_statement(&mut self, statement: StreamStatement, trust: TimeTrust) -> bool {
        let StreamStatement { connection, until } = statement;
        if self.settings.spec.states_coverage
            && (self.early.has_bar_before(until) || !self.admits(until.start(), trust))
        {
            return false;
        }
        let spec = &self.settings.spec;
        let ids = self.trackers.ids_on(connection);
        self.trackers.change_each(ids, |tracker| tracker.sent_until(spec, until));
        true
    }

    /// Validates a streamed bar and passes it to its tracker. A bar that seems to come from the
    /// future waits until REST has reported the time.
    fn hear_bar(&mut self, id: usize, bar: ReceivedBar, connection: usize) {
        if !bar.candle.time.is_plausible_for_a_venue() {
            self.refuse(id, bar, &"its time is in the wrong unit");
            self.distrust_silence(connection);
        } else if let Err(error) = bar.candle.validate_minute_bar() {
            self.refuse(id, bar, &error);
        } else if self.offer_bar(id, bar, TimeTrust::ClockOnly) {
            self.early.forget_bar(id, bar.candle.minute());
        } else {
            self.time.needs_server_time = true;
            if !self.early.hold_bar(EarlyBar { id, bar }, self.time.uptime()) {
                self.refuse(id, bar, &IN_THE_FUTURE);
            }
        }
    }

    /// Passes the bar to its tracker and returns true. Returns false instead if the clock shows
    /// that the bar's minute has not ended.
    fn offer_bar(&mut self, id: usize, bar: ReceivedBar, trust: TimeTrust) -> bool {
        let minute = bar.candle.minute();
        let is_admitted = self.admits(minute.end(), trust);
        if is_admitted {
            self.newest_bar = self.newest_bar.max(Some(bar.candle.time));
            if self.with_tracker(id, |tracker, cx| tracker.streamed(cx, bar)).is_none() {
                self.trackers.change_each(Some(id), |it| it.doubt(Span::single(minute)));
            }
        }
        is_admitted
    }

    /// Returns whether the stream may be believed that the time `end` has passed. If so, that may
    /// move the clock on.
    fn admits(&mut self, end: Time, trust: TimeTrust) -> bool {
        let spec = &self.settings.spec;
        let needs_clock = spec.states_coverage && trust == TimeTrust::ClockOnly;
        if needs_clock && !self.time.clock.has_passed(end) {
            return false;
        }
        let is_admitted = self.time.clock.admits_bar(end, spec.delay);
        self.follow_clock();
        is_admitted
    }

    /// Offers the early input again. Input that is still early is refused, unless `may_wait` is set
    /// and the input has arrived since the last request for the time was sent.
    pub(super) fn release_early(&mut self, trust: TimeTrust, may_wait: bool) {
        let uptime = self.time.uptime();
        let (bars, statements) = self.early.take();
        for Held { input, is_asked_about } in bars {
            let EarlyBar { id, bar } = input;
            // A provisional bar may be the open minute's, so it is never news of the time.
            let trust = if bar.is_provisional { TimeTrust::ClockOnly } else { trust };
            if self.offer_bar(id, bar, trust) {
                continue;
            }
            if may_wait && !is_asked_about {
                self.early.hold_bar(input, uptime);
            } else {
                self.refuse(id, bar, &IN_THE_FUTURE);
            }
        }
        for Held { input, is_asked_about } in statements {
            if !self.offer_statement(input, trust) && may_wait && !is_asked_about {
                self.early.hold_statement(input, uptime);
            }
        }
    }

    fn refuse(&mut self, id: usize, bar: ReceivedBar, cause: &dyn Display) {
        self.output.stats.invalid += 1;
        self.with_tracker(id, |tracker, cx| tracker.refused(cx, &bar.candle, cause));
    }

    fn subscribe(&mut self, ids: impl IntoIterator<Item = usize>, connection: usize) {
        self.early.forget_statements();
        let subscription = self.subscription_from_now(connection);
        let spec = &self.settings.spec;
        self.trackers.change_each(ids, |tracker| tracker.subscribed(spec, subscription));
    }

    /// Restarts the subscriptions of a connection that may have lost a bar, because its silence so
    /// far proves nothing. A dense venue that sends no corrections needs no restart, since a lost
    /// bar shows up there as a missing minute.
    fn distrust_silence(&mut self, connection: usize) {
        let spec = &self.settings.spec;
        if spec.is_sparse || !spec.revises_for.is_zero() {
            if self.wildcard.is_some_and(|wildcard| wildcard.connection == connection) {
                self.widen_wildcard();
            }
            self.subscribe(self.trackers.ids_on(connection), connection);
        }
    }

    /// Restarts the wildcard subscription for the trackers that are added from here on.
    ///
    /// Call this before adding symbols whose bars were discarded so far. Otherwise their trackers
    /// would mistake the discarded bars for silence.
    pub fn widen_wildcard(&mut self) {
        self.wildcard = self.wildcard.map(|old| self.subscription_from_now(old.connection));
    }

    pub(super) fn subscription_from_now(&self, connection: usize) -> Subscription {
        let start = match self.settings.spec.states_coverage {
            true => self.now().map(|now| now + CLOCK_LAG),
            false => self.time.market_time(&self.settings),
        };
        Subscription::new(connection, start.map_or(NEVER, Minute::at_or_after))
    }
}
