//! What the stream tells the engine.

use std::time::Duration;

use super::Engine;
use super::recent::ReceivedBar;
use super::tracker::Subscription;
use crate::market::{Candle, Minute, Source, Span, Symbol, Time};

/// How long a bar that seems to come from the future waits for REST to tell the time.
const EARLY_WAIT: Duration = Duration::from_secs(10);
const MAX_EARLY_BARS: usize = 200_000;
/// A refused bar further ahead than this says nothing about a real minute.
const MAX_DOUBT_AHEAD: i64 = 7 * 24 * 60;
const NEVER: Minute = Minute(1 << 40);

/// One thing that happened on a connection.
#[derive(Clone, Debug, PartialEq)]
pub enum StreamEvent {
    Clock(Time),
    /// With `None`, to every symbol.
    Subscribed(Option<Symbol>),
    Unsubscribed(Symbol),
    Bar {
        symbol: Symbol,
        candle: Candle,
        is_provisional: bool,
    },
    Doubt(Symbol, Span),
    /// Everything for minutes before this one has been sent.
    Settled(Minute),
    /// A frame could not be read, so any symbol's bar may have been lost.
    Garbage,
    Closed,
}

/// A bar that ends later than the time is thought to be.
#[derive(Debug)]
pub(super) struct Early {
    id: usize,
    bar: ReceivedBar,
    expires: Duration,
}

impl Engine {
    pub fn hear(&mut self, connection: usize, event: StreamEvent) {
        match event {
            StreamEvent::Clock(time) => {
                self.wants_date |= !self.clock.stamp(time);
                self.follow_clock();
            }
            StreamEvent::Bar { symbol, candle, is_provisional } => {
                if let Some(id) = self.trackers.id(&symbol) {
                    self.hear_bar(
                        id,
                        ReceivedBar { candle, source: Source::Websocket, is_provisional },
                        connection,
                    );
                }
            }
            StreamEvent::Subscribed(Some(symbol)) => {
                let subscription = self.subscription_from_now(connection);
                self.change(self.trackers.id(&symbol), |tracker, settings| {
                    tracker.subscribed(settings, subscription)
                });
            }
            StreamEvent::Subscribed(None) => {
                let subscription = self.subscription_from_now(connection);
                self.wildcard = Some(subscription);
                self.change(self.trackers.all_ids(), |tracker, settings| {
                    tracker.subscribed(settings, subscription)
                });
            }
            StreamEvent::Unsubscribed(symbol) => {
                self.change(self.trackers.id(&symbol), |tracker, _| tracker.unsubscribed())
            }
            StreamEvent::Doubt(symbol, span) => {
                self.change(self.trackers.id(&symbol), |tracker, _| tracker.doubt(span))
            }
            StreamEvent::Settled(until) => self
                .change(self.ids_on(connection), |tracker, settings| {
                    tracker.sent_until(settings, until)
                }),
            StreamEvent::Garbage => self.restart_coverage(connection),
            StreamEvent::Closed => {
                self.wildcard.take_if(|subscription| subscription.connection == connection);
                self.change(self.ids_on(connection), |tracker, _| tracker.unsubscribed());
            }
        }
    }

    fn hear_bar(&mut self, id: usize, bar: ReceivedBar, connection: usize) {
        let candle = &bar.candle;
        if !candle.time.is_plausible_for_a_venue() {
            self.refuse(id, candle, &"its time is in the wrong unit");
            self.restart_coverage(connection);
        } else if let Err(error) = candle.validate_minute_bar() {
            self.refuse(id, candle, &error);
        } else if !self.offer(id, bar) {
            self.wants_date = true;
            if self.early.len() < MAX_EARLY_BARS {
                self.early.push(Early { id, bar, expires: self.clock.uptime() + EARLY_WAIT });
            } else {
                self.refuse(id, candle, &"it lies in the future");
            }
        }
    }

    /// Gives the bar to its book, unless it cannot be final yet.
    fn offer(&mut self, id: usize, bar: ReceivedBar) -> bool {
        let is_admitted =
            self.clock.admits_bar(bar.candle.minute().end(), self.settings.spec.delay);
        self.follow_clock();
        if is_admitted {
            self.newest_bar = self.newest_bar.max(Some(bar.candle.time));
            if self.with_tracker(id, |tracker, cx| tracker.streamed(cx, bar)).is_none() {
                self.change(Some(id), |tracker, _| {
                    tracker.doubt(Span::single(bar.candle.minute()))
                });
            }
        }
        is_admitted
    }

    /// Offers the early bars again after REST has told the time, and refuses those that are still early.
    pub(super) fn review_early(&mut self) {
        for Early { id, bar, .. } in std::mem::take(&mut self.early) {
            if !self.offer(id, bar) {
                self.refuse(id, &bar.candle, &"it lies in the future");
            }
        }
    }

    pub(super) fn expire_early(&mut self) {
        if self.early.first().is_some_and(|early| early.expires <= self.clock.uptime()) {
            for Early { id, bar, .. } in std::mem::take(&mut self.early) {
                self.refuse(id, &bar.candle, &"it lies in the future");
            }
        }
    }

    fn refuse(&mut self, id: usize, candle: &Candle, cause: &dyn std::fmt::Display) {
        self.output.stats.invalid += 1;
        let (time, minute) = (candle.time, candle.minute());
        self.with_tracker(id, |tracker, cx| {
            cx.output
                .warn(&tracker.symbol, format_args!("refused the streamed bar of {time}: {cause}"));
            if Span::new(cx.horizon.floor, cx.horizon.closed + MAX_DOUBT_AHEAD).contains(minute) {
                tracker.doubt(Span::single(minute));
            }
        });
    }

    /// Silence before now proves nothing on this connection. Other venues show a lost bar as a gap.
    fn restart_coverage(&mut self, connection: usize) {
        let spec = &self.settings.spec;
        if spec.is_sparse || !spec.revises_for.is_zero() {
            let subscription = self.subscription_from_now(connection);
            self.wildcard = self
                .wildcard
                .map(|old| if old.connection == connection { subscription } else { old });
            self.change(self.ids_on(connection), |tracker, settings| {
                tracker.subscribed(settings, subscription)
            });
        }
    }

    /// Symbols that were passed over until now are wanted, so for new books the wildcard counts from here.
    pub fn widen_wildcard(&mut self) {
        self.wildcard =
            self.wildcard.map(|subscription| self.subscription_from_now(subscription.connection));
    }

    /// Subscriptions that were confirmed before the time was known count from now.
    pub(super) fn date_subscriptions(&mut self) {
        let from = self.subscription_from_now(0).heard_until;
        let dated = |subscription: Subscription| Subscription::new(subscription.connection, from);
        self.wildcard = self.wildcard.map(dated);
        self.change(self.trackers.all_ids(), |tracker, _| {
            tracker.subscription = tracker.subscription.map(dated)
        });
    }

    fn subscription_from_now(&self, connection: usize) -> Subscription {
        let from = self.clock.now().map(|now| Minute::at_or_after(now - self.settings.spec.delay));
        Subscription::new(connection, from.unwrap_or(NEVER))
    }

    fn ids_on(&self, connection: usize) -> Vec<usize> {
        let is_on = |id: &usize| {
            self.trackers
                .get(*id)
                .and_then(|tracker| tracker.subscription)
                .is_some_and(|subscription| subscription.connection == connection)
        };
        self.trackers.all_ids().filter(is_on).collect()
    }
}
