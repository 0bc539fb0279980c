//! This file keeps track of what one client has been sent, and picks its events. It does no I/O.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use vwapd_core::market::{Minute, Span, Symbol, Time};

use super::admission::Admitted;
use super::choice::SymbolChoice;
use super::followers::SymbolSlot;
use super::position::StreamPosition;
use super::queue::{Delivery, EventData, EventKind, EventSender};

/// A client that has had no event for this long gets a comment. That keeps proxies from closing the
/// connection, finds clients that have gone, and keeps the client's id within the reach.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// A symbol whose earlier records a client has yet to get.
#[derive(Clone, Copy)]
pub struct Joining {
    pub slot: SymbolSlot,
    /// The client has every change that was made before this time. With `None`, the client may
    /// lack any record of the symbol.
    pub as_of: Option<Time>,
    /// The first minute that the loads so far have shown to have changed since `as_of`.
    pub changed_from: Minute,
    /// Whether the client is to start with the symbol's newest record.
    pub wants_newest: bool,
}

/// An event for whichever clients have joined its symbol.
pub struct LiveEvent {
    pub slot: SymbolSlot,
    pub minutes: Span,
    pub kind: EventKind,
    /// The index of the event's entry in its [`EventData`].
    pub entry: usize,
}

/// The clients, and the watermark for the ids of their events.
pub struct Audience<'a> {
    pub clients: &'a mut [StreamClient],
    pub watermark: Option<Time>,
}

impl Audience<'_> {
    /// Sends each event to the clients that have joined the event's minutes.
    pub fn send(&mut self, data: &Arc<EventData>, events: &[LiveEvent]) {
        for client in self.clients.iter_mut() {
            let own = events.iter().filter(|event| client.has_joined(event.slot, event.minutes));
            client.send(data, own.map(|event| (event.kind, event.entry)).collect(), self.watermark);
        }
    }
}

pub struct StreamClient {
    /// A number that no other client of the hub has.
    pub number: u64,
    pub queue: EventSender,
    pub choice: SymbolChoice,
    pub needed_feeds: Vec<String>,
    /// The slots of the chosen symbols.
    pub slots: Vec<SymbolSlot>,
    /// By slot, the minutes for which the client has what the follower has. A span starts at the
    /// client's first minute, grows during the join, and then has no end.
    joined: Vec<Span>,
    pub joining: BTreeMap<Symbol, Joining>,
    /// The position with which the client came.
    start: StreamPosition,
    pub is_resuming: bool,
    /// The first minute for which the client may lack a `minute` event of some feed.
    pub minute: Minute,
    /// Each feed's next `minute` event. A feed without an entry starts at `minute`.
    pub next_minutes: BTreeMap<String, Minute>,
    /// Until the first symbols have been added: their newest minutes, if the client starts there.
    newest: BTreeMap<Symbol, Minute>,
    /// The client has every change of the joining symbols that was made before this time.
    held_at: Option<Time>,
    sent_at: Instant,
}

impl StreamClient {
    pub fn new(number: u64, admitted: Admitted, queue: EventSender) -> Self {
        Self {
            number,
            queue,
            choice: admitted.choice,
            needed_feeds: admitted.needed_feeds,
            slots: vec![],
            joined: vec![],
            joining: BTreeMap::new(),
            minute: admitted.position.minute,
            next_minutes: admitted.first_minutes,
            newest: admitted.newest,
            held_at: None,
            start: admitted.position,
            is_resuming: admitted.is_resuming,
            sent_at: Instant::now(),
        }
    }

    /// Adds a chosen symbol that existed when the client came.
    pub fn add_first_symbol(&mut self, symbol: &Symbol, slot: SymbolSlot) {
        let as_of = self.start.as_of(symbol);
        self.add_symbol(symbol, slot, as_of, as_of);
    }

    /// Adds a chosen symbol that was first stored after the `watermark`.
    pub fn add_new_symbol(&mut self, symbol: &Symbol, slot: SymbolSlot, watermark: Option<Time>) {
        self.add_symbol(symbol, slot, None, watermark);
    }

    /// Until the client has joined the symbol, its ids have a time no later than `held_at`.
    fn add_symbol(
        &mut self,
        symbol: &Symbol,
        slot: SymbolSlot,
        as_of: Option<Time>,
        held_at: Option<Time>,
    ) {
        let newest = self.newest.remove(symbol);
        let first = newest.unwrap_or(self.start.since);
        if self.joined.len() <= slot {
            self.joined.resize(slot + 1, Span::default());
        }
        self.joined[slot] = Span::new(first, first);
        self.slots.push(slot);
        self.held_at = if self.joining.is_empty() { held_at } else { self.held_at.min(held_at) };
        let changed_from = if as_of.is_some() { Span::ALL_TIME.end } else { Span::ALL_TIME.start };
        let joining = Joining { slot, as_of, changed_from, wants_newest: newest.is_some() };
        self.joining.insert(symbol.clone(), joining);
    }

    /// Returns the first minute of a joining symbol that the client has yet to get.
    pub fn first_unjoined(&self, slot: SymbolSlot) -> Minute {
        self.joined[slot].end
    }

    /// Moves the client's first minute of a symbol back. No minute may have been joined yet.
    pub fn start_earlier(&mut self, slot: SymbolSlot, minute: Minute) {
        self.joined[slot] = Span::new(minute, minute);
        self.start.since = self.start.since.min(minute);
    }

    pub fn join_until(&mut self, slot: SymbolSlot, minute: Minute) {
        self.joined[slot].end = self.joined[slot].end.max(minute);
    }

    pub fn finish_join(&mut self, symbol: &Symbol) {
        if let Some(Joining { slot, .. }) = self.joining.remove(symbol) {
            self.join_until(slot, Span::ALL_TIME.end);
        }
    }

    /// Returns a feed's next `minute` event, which is not before `oldest`.
    pub fn next_minute(&self, feed: &str, oldest: Option<Minute>) -> Minute {
        let next = self.next_minutes.get(feed).copied().unwrap_or(self.minute);
        oldest.map_or(next, |oldest| next.max(oldest))
    }

    pub fn has_joined(&self, slot: SymbolSlot, minutes: Span) -> bool {
        self.joined.get(slot).is_some_and(|joined| joined.overlaps(minutes))
    }

    pub fn send(
        &mut self,
        data: &Arc<EventData>,
        events: Vec<(EventKind, usize)>,
        watermark: Option<Time>,
    ) {
        if !events.is_empty() {
            self.deliver(data.clone(), events, watermark);
        }
    }

    pub fn keep_alive(&mut self, watermark: Option<Time>) {
        if self.sent_at.elapsed() >= KEEP_ALIVE {
            self.deliver(Arc::default(), vec![], watermark);
        }
    }

    fn deliver(
        &mut self,
        data: Arc<EventData>,
        events: Vec<(EventKind, usize)>,
        watermark: Option<Time>,
    ) {
        self.sent_at = Instant::now();
        self.queue.send(Delivery { id: self.position(watermark).to_string(), data, events });
    }

    fn position(&self, watermark: Option<Time>) -> StreamPosition {
        let next = self.joining.keys().next();
        StreamPosition {
            choice: self.start.choice.clone(),
            since: self.start.since,
            minute: self.minute,
            as_of: if next.is_some() { self.held_at.min(watermark) } else { watermark },
            replayed: next.map(|symbol| symbol.to_string()).zip(watermark),
        }
    }
}
