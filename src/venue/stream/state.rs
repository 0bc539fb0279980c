//! The state of one open connection: frames in, messages and events out. Pure.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashMap;
use vwapd_core::market::{Candle, Minute, Symbol, Time};
use vwapd_engine::StreamEvent;

use super::WILDCARD;
use crate::venue::{Closing, Conversation, VenueEvent};

/// Stamps closer together than this tell the engine nothing new.
const CLOCK_GRAIN_MILLIS: u64 = 100;
/// Of outside text that is passed on.
const MAX_TEXT_CHARS: usize = 300;

/// The reason for giving up on a venue that answers no subscription.
pub const NOTHING_CONFIRMED: &str = "no subscription was confirmed";

/// Why a connection ended.
#[derive(Clone, Debug, PartialEq)]
pub struct End {
    pub closing: Closing,
    pub reason: String,
}

impl End {
    pub fn new(closing: Closing, reason: impl Into<String>) -> Self {
        Self { closing, reason: reason.into() }
    }

    pub fn retry(reason: impl Into<String>) -> Self {
        Self::new(Closing::Retry, reason)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SubscriptionState {
    Asked,
    AskedAlone,
    Confirmed,
    Refused,
}

/// What a connection was given, from which its events can be made again.
#[derive(Clone, Debug)]
pub enum Traffic {
    Frame(String),
    /// A frame that is no text or too large, with the cause.
    Unreadable(String),
    /// All that was sent before this time has been read.
    ReadUntil(Time),
}

/// What has come of the frames so far. The driver takes it away.
#[derive(Debug, Default)]
pub struct Decoded {
    pub heard: Vec<StreamEvent>,
    pub refused: Vec<(Symbol, String)>,
    pub bad_frames: u64,
    /// The last notice, or cause of a bad frame.
    pub warning: Option<String>,
    pub traffic: Vec<Traffic>,
}

impl Decoded {
    pub fn is_empty(&self) -> bool {
        self.heard.is_empty()
            && self.refused.is_empty()
            && self.warning.is_none()
            && self.traffic.is_empty()
    }
}

pub struct ConnectionState {
    conversation: Box<dyn Conversation>,
    pub state: SocketState,
}

#[derive(Default)]
pub struct SocketState {
    pub outgoing: VecDeque<String>,
    pub pending: Decoded,
    pub end: Option<End>,
    pub is_ready: bool,
    pub keeps_traffic: bool,
    bar_confirms_subscription: bool,
    /// The minute of the newest bar of any symbol.
    pub newest_bar: Option<Minute>,
    subscriptions: FxHashMap<Symbol, SubscriptionState>,
    pub last_stamp: Time,
}

impl ConnectionState {
    pub fn new(mut conversation: Box<dyn Conversation>) -> Self {
        let bar_confirms_subscription = conversation.bar_confirms_subscription();
        let mut state = SocketState { bar_confirms_subscription, ..SocketState::default() };
        conversation.open(&mut |event: VenueEvent| state.on_event(event));
        Self { conversation, state }
    }

    pub fn on_frame(&mut self, frame: &str) {
        self.state.keep(|| Traffic::Frame(frame.into()));
        let state = &mut self.state;
        if let Err(error) =
            self.conversation.decode(frame, &mut |event: VenueEvent| state.on_event(event))
        {
            self.count_bad_frame(&error.0);
        }
    }

    pub fn on_garbage(&mut self, cause: &str) {
        self.state.keep(|| Traffic::Unreadable(cause.into()));
        self.count_bad_frame(cause);
    }

    fn count_bad_frame(&mut self, cause: &str) {
        let pending = &mut self.state.pending;
        pending.bad_frames += 1;
        pending.warning = Some(format!("a frame cannot be read: {cause}"));
        if pending.heard.last() != Some(&StreamEvent::Garbage) {
            pending.heard.push(StreamEvent::Garbage);
        }
    }

    /// Everything sent before `now` has been read, so nothing more will come for minutes before `until`.
    pub fn settle(&mut self, until: Minute, now: Time) {
        self.state.keep(|| Traffic::ReadUntil(now));
        let state = &mut self.state;
        self.conversation.settle(now, &mut |event: VenueEvent| state.on_event(event));
        state.pending.heard.push(StreamEvent::Settled(until));
    }

    /// Subscribes and unsubscribes so as to have exactly `wanted`.
    pub fn follow(&mut self, wanted: &BTreeSet<Symbol>) {
        let subscriptions = &mut self.state.subscriptions;
        let dropped: Vec<Symbol> = subscriptions
            .extract_if(|symbol, _| !wanted.contains(symbol))
            .map(|(symbol, _)| symbol)
            .collect();
        let added: Vec<Symbol> =
            wanted.iter().filter(|symbol| !subscriptions.contains_key(*symbol)).cloned().collect();
        if !dropped.is_empty() {
            self.state.outgoing.extend(self.conversation.unsubscribe(&dropped));
        }
        if !added.is_empty() {
            self.subscribe(&added, SubscriptionState::Asked);
        }
    }

    /// Renews one symbol's subscription, and says whether it had one of its own.
    pub fn resubscribe(&mut self, symbol: &Symbol) -> bool {
        let is_own = self.is_confirmed(symbol);
        if is_own {
            let symbols = std::slice::from_ref(symbol);
            self.state.pending.heard.push(StreamEvent::Unsubscribed(symbol.clone()));
            self.state.outgoing.extend(self.conversation.unsubscribe(symbols));
            self.subscribe(symbols, SubscriptionState::AskedAlone);
        }
        is_own
    }

    /// Returns the symbols whose subscriptions the venue has confirmed.
    pub fn confirmed(&self) -> impl Iterator<Item = &Symbol> {
        self.state.subscriptions.keys().filter(|symbol| self.is_confirmed(symbol))
    }

    pub fn is_confirmed(&self, symbol: &str) -> bool {
        self.state.subscriptions.get(symbol) == Some(&SubscriptionState::Confirmed)
    }

    pub fn is_refused(&self, symbol: &str) -> bool {
        self.state.subscriptions.get(symbol) == Some(&SubscriptionState::Refused)
    }

    pub fn awaits_confirmation(&self) -> bool {
        self.state
            .subscriptions
            .values()
            .any(|state| matches!(state, SubscriptionState::Asked | SubscriptionState::AskedAlone))
    }

    /// The venue has had time to answer. One bad symbol may have failed a whole request, so the rest are asked for alone.
    pub fn chase_confirmations(&mut self) {
        let with = |wanted: SubscriptionState| -> Vec<Symbol> {
            let symbols = self.state.subscriptions.iter().filter(|(_, state)| **state == wanted);
            symbols.map(|(symbol, _)| symbol.clone()).collect()
        };
        let asked = with(SubscriptionState::Asked);
        let asked_alone = with(SubscriptionState::AskedAlone);
        let is_unanswered =
            asked.len() == self.state.subscriptions.len() || !asked_alone.is_empty();
        if is_unanswered && with(SubscriptionState::Confirmed).is_empty() {
            self.state.end = Some(End::retry(NOTHING_CONFIRMED));
            return;
        }
        for symbol in asked_alone {
            self.state.on_event(VenueEvent::Refused {
                symbol: &symbol,
                reason: "the venue did not confirm it",
            });
        }
        asked.chunks(1).for_each(|symbol| self.subscribe(symbol, SubscriptionState::AskedAlone));
    }

    fn subscribe(&mut self, symbols: &[Symbol], state: SubscriptionState) {
        self.state.subscriptions.extend(symbols.iter().map(|symbol| (symbol.clone(), state)));
        self.state.outgoing.extend(self.conversation.subscribe(symbols));
    }
}

impl SocketState {
    fn keep(&mut self, traffic: impl FnOnce() -> Traffic) {
        if self.keeps_traffic {
            self.pending.traffic.push(traffic());
        }
    }

    fn on_event(&mut self, event: VenueEvent) {
        match event {
            VenueEvent::Clock(time) => {
                if time.millis().abs_diff(self.last_stamp.millis()) >= CLOCK_GRAIN_MILLIS {
                    self.last_stamp = time;
                    self.pending.heard.push(StreamEvent::Clock(time));
                }
            }
            VenueEvent::Bar(symbol, candle) => self.on_bar(symbol, candle, false),
            VenueEvent::Provisional(symbol, candle) => self.on_bar(symbol, candle, true),
            VenueEvent::Unchecked(symbol, minute) => {
                self.report(symbol, |symbol| StreamEvent::Unchecked(symbol, minute));
            }
            VenueEvent::Silent(symbol, span) => {
                self.report(symbol, |symbol| StreamEvent::Silent(symbol, span));
            }
            VenueEvent::Doubt(symbol, span) => {
                self.report(symbol, |symbol| StreamEvent::Doubt(symbol, span));
            }
            VenueEvent::Traded(symbol, minute) => {
                self.report(symbol, |symbol| StreamEvent::Traded(symbol, minute));
            }
            VenueEvent::Through(until) => self.pending.heard.push(StreamEvent::Settled(until)),
            VenueEvent::Subscribed(symbol) => drop(self.confirm(symbol)),
            VenueEvent::Refused { symbol, reason } => {
                if let Some(state) = self.subscriptions.get_mut(symbol) {
                    *state = SubscriptionState::Refused;
                    self.pending.heard.push(StreamEvent::Unsubscribed(symbol.into()));
                    self.pending.refused.push((symbol.into(), reason.into()));
                }
            }
            VenueEvent::Ready => self.is_ready = true,
            VenueEvent::Send(message) => self.outgoing.push_back(message),
            VenueEvent::Notice(text) => self.pending.warning = Some(text.into()),
            VenueEvent::Close(closing, reason) => {
                self.end = self.end.take().or(Some(End::new(closing, reason)))
            }
        }
    }

    /// Passes on an event about `symbol`, unless that symbol was not asked for.
    fn report(&mut self, symbol: &str, event: impl FnOnce(Symbol) -> StreamEvent) {
        self.pending.heard.extend(self.name(symbol).map(event));
    }

    fn on_bar(&mut self, symbol: &str, candle: Candle, is_provisional: bool) {
        let confirmed = self.bar_confirms_subscription.then(|| self.confirm(symbol)).flatten();
        if let Some(symbol) = confirmed.or_else(|| self.name(symbol)) {
            self.newest_bar = Some(candle.minute());
            self.pending.heard.push(StreamEvent::Bar { symbol, candle, is_provisional });
        }
    }

    /// Notes that a symbol that we asked for is subscribed.
    fn confirm(&mut self, symbol: &str) -> Option<Symbol> {
        let (symbol, state) =
            self.subscriptions.get_key_value(symbol).map(|(key, state)| (key.clone(), *state))?;
        if state != SubscriptionState::Confirmed {
            self.subscriptions.insert(symbol.clone(), SubscriptionState::Confirmed);
            self.pending
                .heard
                .push(StreamEvent::Subscribed((&*symbol != WILDCARD).then(|| symbol.clone())));
        }
        Some(symbol)
    }

    fn name(&self, symbol: &str) -> Option<Symbol> {
        let known = self.subscriptions.get_key_value(symbol).map(|(key, _)| key.clone());
        known.or_else(|| self.subscriptions.contains_key(WILDCARD).then(|| symbol.into()))
    }
}

/// Outside text, without keys and of a length fit for a log.
pub fn quote(text: &str, credentials: &crate::venue::Credentials) -> String {
    credentials.redact(text).chars().take(MAX_TEXT_CHARS).collect()
}
