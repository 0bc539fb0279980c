//! Decides when a new socket may replace an expiring one, and which of its events the feed hears.
//! This file does no I/O and reads no clock.
//!
//! The feed hears only the old socket until the switch, and takes both sockets for one unbroken
//! subscription. That is true if the old socket has delivered everything that the venue sent before
//! it confirmed the new socket's subscriptions:
//!
//! - On a dense venue, a final bar stands by itself. The old socket is done when it has answered a
//!   ping that was sent after the last confirmation.
//! - On a sparse venue, a socket can vouch only for minutes that it has heard from their start. The
//!   old socket is done when it has settled the minute of the last confirmation.

use std::collections::{BTreeMap, BTreeSet};

use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::StreamEvent;

use super::WILDCARD;
use super::state::{ConnectionState, Decoded};

/// The most events that are kept of both sockets. A full connection makes 2,000 in a minute.
const MAX_EVENTS: usize = 200_000;

/// What the driver of the two sockets must do next.
#[derive(Debug, PartialEq, Eq)]
pub enum HandOverStep {
    Wait,
    /// Ping the old socket, and say in later calls whether it has answered.
    Drain,
    /// Close the old socket, and go on with the new one.
    Switch,
    /// The new socket cannot replace the old one, for this reason.
    GiveUp(String),
}

#[derive(Clone, Copy)]
enum OverlapPhase {
    /// The venue has yet to answer some of the new socket's subscriptions.
    Subscribing,
    /// The old socket of a dense venue has yet to answer its ping.
    Draining,
    /// Both sockets of a sparse venue have yet to settle the minutes before the first minute that
    /// the new socket hears in full. That minute is known once the old socket next settles.
    Settling { first_whole: Option<Minute> },
}

/// The state of one overlap of two sockets.
///
/// The driver passes in all events of both sockets, and then calls [`Self::next_step`].
pub struct HandOver {
    is_sparse: bool,
    phase: OverlapPhase,
    /// The new socket's events, which the feed has not heard.
    held: Decoded,
    /// Each version of each bar that the feed has heard from the old socket during the overlap.
    reported: BTreeMap<(Symbol, Minute), Vec<StreamEvent>>,
    event_count: usize,
    old_settled: Option<Minute>,
    new_settled: Option<Minute>,
}

impl HandOver {
    pub fn new(is_sparse: bool) -> Self {
        Self {
            is_sparse,
            phase: OverlapPhase::Subscribing,
            held: Decoded::default(),
            reported: BTreeMap::new(),
            event_count: 0,
            old_settled: None,
            new_settled: None,
        }
    }

    /// Takes note of events that the feed hears from the old socket.
    pub fn note_old(&mut self, heard: &[StreamEvent]) {
        for event in heard {
            if let Some(key) = bar_key(event) {
                self.reported.entry(key).or_default().push(event.clone());
                self.event_count += 1;
            }
            if let StreamEvent::Settled(until) = *event {
                self.old_settled = Some(until);
                if let OverlapPhase::Settling { first_whole } = &mut self.phase {
                    // The minute `until` had begun, so the last confirmation may lie in it.
                    first_whole.get_or_insert(until + 1);
                }
            }
        }
    }

    /// Holds back the events of the new socket.
    pub fn hold_new(&mut self, decoded: Decoded) {
        for event in decoded.heard {
            match event {
                // A stamp would be stale when released, and subscriptions may change until then.
                StreamEvent::Clock(_)
                | StreamEvent::Subscribed(_)
                | StreamEvent::Unsubscribed(_) => continue,
                StreamEvent::Settled(until) => self.new_settled = Some(until),
                _ => {}
            }
            self.held.heard.push(event);
            self.event_count += 1;
        }
        self.event_count += decoded.refused.len();
        self.held.refused.extend(decoded.refused);
        self.held.bad_frames += decoded.bad_frames;
        self.held.warning = decoded.warning.or(self.held.warning.take());
    }

    /// `new` is the new socket's state once it has asked for its symbols. `is_drained` says whether
    /// the old socket has answered the ping of the last [`HandOverStep::Drain`].
    pub fn next_step(
        &mut self,
        old: &ConnectionState,
        new: Option<&ConnectionState>,
        is_drained: bool,
    ) -> HandOverStep {
        if self.event_count > MAX_EVENTS {
            return HandOverStep::GiveUp("too many events had to wait for it".into());
        }
        let Some(new) = new.filter(|new| !new.awaits_confirmation()) else {
            self.phase = OverlapPhase::Subscribing;
            return HandOverStep::Wait;
        };
        // A venue may count the subscriptions of both sockets against one limit.
        if let Some(symbol) = old.confirmed().find(|symbol| !new.is_confirmed(symbol)) {
            return HandOverStep::GiveUp(format!("the venue refused {symbol} on it"));
        }
        let settled = self.old_settled.min(self.new_settled);
        match self.phase {
            OverlapPhase::Subscribing if self.is_sparse => {
                self.phase = OverlapPhase::Settling { first_whole: None };
                HandOverStep::Wait
            }
            OverlapPhase::Subscribing => {
                self.phase = OverlapPhase::Draining;
                HandOverStep::Drain
            }
            OverlapPhase::Draining if is_drained => HandOverStep::Switch,
            OverlapPhase::Settling { first_whole: Some(first) } if settled >= Some(first) => {
                HandOverStep::Switch
            }
            OverlapPhase::Draining | OverlapPhase::Settling { .. } => HandOverStep::Wait,
        }
    }

    /// Returns what the feed must hear of the new socket after [`HandOverStep::Switch`].
    pub fn release_at_switch(self, old: &ConnectionState, new: &ConnectionState) -> Decoded {
        let first_whole = match self.phase {
            OverlapPhase::Settling { first_whole } => first_whole,
            OverlapPhase::Subscribing | OverlapPhase::Draining => None,
        };
        let added = new.confirmed().filter(|symbol| !old.is_confirmed(symbol));
        self.release(new, added, first_whole.map_or(Span::ALL_TIME, Span::since))
    }

    /// Returns what the feed must hear of the new socket after it has heard that the old one ended.
    pub fn release_after_loss(self, new: &ConnectionState) -> Decoded {
        self.release(new, new.confirmed(), Span::ALL_TIME)
    }

    /// `added` are the symbols that the feed does not know to be subscribed. `unsettled` are the
    /// minutes that the old socket has not vouched for.
    fn release<'a>(
        self,
        new: &ConnectionState,
        added: impl Iterator<Item = &'a Symbol>,
        unsettled: Span,
    ) -> Decoded {
        let Self { mut held, reported, .. } = self;
        let mut superseded = BTreeSet::new();
        // The newest event comes first here, so that only the last version of a bar is kept. An
        // earlier version would undo a correction that the feed has heard from the old socket.
        held.heard.reverse();
        held.heard.retain_mut(|event| {
            if let Some(key) = bar_key(event) {
                let is_reported = reported.get(&key).is_some_and(|bars| bars.contains(event));
                return superseded.insert(key) && !is_reported;
            }
            match event {
                StreamEvent::Doubt(_, span) => {
                    *span = span.intersect(unsettled);
                    !span.is_empty()
                }
                StreamEvent::Traded(symbol, minute) => {
                    let has_bar = reported.contains_key(&(symbol.clone(), *minute));
                    unsettled.contains(*minute) && !has_bar
                }
                _ => true,
            }
        });
        held.heard.reverse();

        let subscribed = |symbol: &Symbol| {
            StreamEvent::Subscribed((&**symbol != WILDCARD).then(|| symbol.clone()))
        };
        held.heard = added.map(subscribed).chain(held.heard).collect();
        held.refused.retain(|(symbol, _)| new.is_refused(symbol));
        held
    }
}

/// Returns the symbol and the minute of an event that carries a bar.
fn bar_key(event: &StreamEvent) -> Option<(Symbol, Minute)> {
    match event {
        StreamEvent::Bar { symbol, candle, .. } => Some((symbol.clone(), candle.minute())),
        _ => None,
    }
}
