//! What the stream tells the engine.

use std::time::Duration;

use super::Engine;
use super::book::Live;
use super::ledger::Held;
use crate::market::{Candle, Minute, Source, Span, Symbol, Time};

/// How long a bar that seems to come from the future waits for REST to tell the time.
const EARLY_WAIT: Duration = Duration::from_secs(10);
const MAX_EARLY_BARS: usize = 200_000;
/// A refused bar further ahead than this says nothing about a real minute.
const MAX_DOUBT_AHEAD: i64 = 7 * 24 * 60;
const NEVER: Minute = Minute(1 << 40);

/// One thing that happened on a connection.
#[derive(Clone, Debug, PartialEq)]
pub enum Heard {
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
    held: Held,
    expires: Duration,
}

impl Engine {
    pub fn hear(&mut self, connection: usize, heard: Heard) {
        match heard {
            Heard::Clock(time) => {
                self.wants_date |= !self.clock.stamp(time);
                self.follow_clock();
            }
            Heard::Bar { symbol, candle, is_provisional } => {
                if let Some(id) = self.books.id(&symbol) {
                    self.hear_bar(
                        id,
                        Held { candle, source: Source::Websocket, is_provisional },
                        connection,
                    );
                }
            }
            Heard::Subscribed(Some(symbol)) => {
                let live = self.live_from_now(connection);
                self.change(self.books.id(&symbol), |book, policy| book.subscribed(policy, live));
            }
            Heard::Subscribed(None) => {
                let live = self.live_from_now(connection);
                self.wildcard = Some(live);
                self.change(self.books.all_ids(), |book, policy| book.subscribed(policy, live));
            }
            Heard::Unsubscribed(symbol) => {
                self.change(self.books.id(&symbol), |book, _| book.unsubscribed())
            }
            Heard::Doubt(symbol, span) => {
                self.change(self.books.id(&symbol), |book, _| book.doubt(span))
            }
            Heard::Settled(until) => {
                self.change(self.ids_on(connection), |book, policy| book.heard(policy, until))
            }
            Heard::Garbage => self.restart_coverage(connection),
            Heard::Closed => {
                self.wildcard.take_if(|live| live.connection == connection);
                self.change(self.ids_on(connection), |book, _| book.unsubscribed());
            }
        }
    }

    fn hear_bar(&mut self, id: usize, held: Held, connection: usize) {
        let candle = &held.candle;
        if !candle.time.is_plausible_for_a_venue() {
            self.refuse(id, candle, &"its time is in the wrong unit");
            self.restart_coverage(connection);
        } else if let Err(error) = candle.validate_minute_bar() {
            self.refuse(id, candle, &error);
        } else if !self.offer(id, held) {
            self.wants_date = true;
            if self.early.len() < MAX_EARLY_BARS {
                self.early.push(Early { id, held, expires: self.clock.uptime() + EARLY_WAIT });
            } else {
                self.refuse(id, candle, &"it lies in the future");
            }
        }
    }

    /// Gives the bar to its book, unless it cannot be final yet.
    fn offer(&mut self, id: usize, held: Held) -> bool {
        let is_admitted =
            self.clock.admits_bar(held.candle.minute().end(), self.policy.profile.delay);
        self.follow_clock();
        if is_admitted {
            self.newest_bar = self.newest_bar.max(Some(held.candle.time));
            if self.with_book(id, |book, cx| book.streamed(cx, held)).is_none() {
                self.change(Some(id), |book, _| book.doubt(Span::single(held.candle.minute())));
            }
        }
        is_admitted
    }

    /// Offers the early bars again after REST has told the time, and refuses those that are still early.
    pub(super) fn review_early(&mut self) {
        for Early { id, held, .. } in std::mem::take(&mut self.early) {
            if !self.offer(id, held) {
                self.refuse(id, &held.candle, &"it lies in the future");
            }
        }
    }

    pub(super) fn expire_early(&mut self) {
        if self.early.first().is_some_and(|early| early.expires <= self.clock.uptime()) {
            for Early { id, held, .. } in std::mem::take(&mut self.early) {
                self.refuse(id, &held.candle, &"it lies in the future");
            }
        }
    }

    fn refuse(&mut self, id: usize, candle: &Candle, cause: &dyn std::fmt::Display) {
        self.output.stats.invalid += 1;
        let (time, minute) = (candle.time, candle.minute());
        self.with_book(id, |book, cx| {
            cx.output
                .warn(&book.symbol, format_args!("refused the streamed bar of {time}: {cause}"));
            if Span::new(cx.horizon.floor, cx.horizon.closed + MAX_DOUBT_AHEAD).contains(minute) {
                book.doubt(Span::single(minute));
            }
        });
    }

    /// Silence before now proves nothing on this connection. Other venues show a lost bar as a gap.
    fn restart_coverage(&mut self, connection: usize) {
        let profile = &self.policy.profile;
        if profile.is_sparse || !profile.revises_for.is_zero() {
            let live = self.live_from_now(connection);
            self.wildcard =
                self.wildcard.map(|old| if old.connection == connection { live } else { old });
            self.change(self.ids_on(connection), |book, policy| book.subscribed(policy, live));
        }
    }

    /// Symbols that were passed over until now are wanted, so for new books the wildcard counts from here.
    pub fn widen_wildcard(&mut self) {
        self.wildcard = self.wildcard.map(|live| self.live_from_now(live.connection));
    }

    /// Subscriptions that were confirmed before the time was known count from now.
    pub(super) fn date_subscriptions(&mut self) {
        let from = self.live_from_now(0).heard_until;
        let dated = |live: Live| Live::new(live.connection, from);
        self.wildcard = self.wildcard.map(dated);
        self.change(self.books.all_ids(), |book, _| book.live = book.live.map(dated));
    }

    fn live_from_now(&self, connection: usize) -> Live {
        let from = self.clock.now().map(|now| Minute::at_or_after(now - self.policy.profile.delay));
        Live::new(connection, from.unwrap_or(NEVER))
    }

    fn ids_on(&self, connection: usize) -> Vec<usize> {
        let is_on = |id: &usize| {
            self.books
                .get(*id)
                .and_then(|book| book.live)
                .is_some_and(|live| live.connection == connection)
        };
        self.books.all_ids().filter(is_on).collect()
    }
}
