//! Which crossings a webhook wants, and which of those that are found may join its queue. Pure.

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;
use wildmatch::WildMatch;

use crate::market::{Minute, Symbol, Time};
use crate::series::{Crossing, Level};

/// What one webhook watches.
#[derive(Debug, PartialEq)]
pub struct Watch {
    /// Labels logs and metrics.
    pub name: String,
    /// Names its queue in the database. Daemons that share it share the queue.
    pub receiver: String,
    /// Of stored names.
    pub symbols: Vec<WildMatch>,
    pub indicator: Arc<str>,
    pub levels: Vec<Level>,
    /// From the end of a bar.
    pub max_age: Duration,
    /// The fewest minutes from one event of a symbol and level to the next; at least 1.
    pub cooldown: i64,
}

impl Watch {
    pub fn has(&self, symbol: &str) -> bool {
        self.symbols.iter().any(|pattern| pattern.matches(symbol))
    }

    /// When the event of this minute's bar becomes too old, by the market's clock.
    pub fn expiry(&self, minute: Minute) -> Time {
        minute.end() + self.max_age
    }
}

/// A crossing of one symbol's indicator.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub symbol: Symbol,
    pub indicator: Arc<str>,
    pub crossing: Crossing,
}

impl Event {
    /// The same on every daemon and in every release.
    pub fn id(&self) -> String {
        let Crossing { level, direction, minute, .. } = &self.crossing;
        let minute = minute.0.to_string();
        let parts = [&*self.symbol, &self.indicator, level, direction.name(), &minute];
        format!("evt_{}", digest(&parts))
    }

    pub fn json(&self) -> EventJson<'_> {
        let Crossing { ref level, direction, minute, close, value } = self.crossing;
        let (symbol, indicator_type, direction) = (&self.symbol, &self.indicator, direction.name());
        let (id, time) = (self.id(), minute.start().to_string());
        EventJson { id, symbol, indicator_type, level, direction, time, close, value }
    }
}

/// A bar that closed on the other side of a level than the bar before.
#[derive(Serialize, JsonSchema)]
pub struct EventJson<'a> {
    /// The same for every delivery of this event.
    id: String,
    symbol: &'a str,
    indicator_type: &'a str,
    /// A key of `value_data`, such as `vwap` or `vwap_upper_2sd`.
    level: &'a str,
    /// `up` or `down`.
    direction: &'static str,
    /// When the bar opened.
    time: String,
    close: f64,
    /// The level as of this bar.
    value: f64,
}

/// 32 hexadecimal digits that do not give the parts away.
pub fn digest(parts: &[&str]) -> String {
    let hash = ring::digest::digest(&ring::digest::SHA256, parts.join("\0").as_bytes());
    hash.as_ref().iter().take(16).map(|byte| format!("{byte:02x}")).collect()
}

/// The events in order of time, each once, however many webhooks have it.
pub fn distinct(events: impl IntoIterator<Item = Event>) -> Vec<Event> {
    fn key(event: &Event) -> (Minute, &str, &str, &str) {
        (event.crossing.minute, &event.symbol, &event.indicator, &event.crossing.level)
    }
    let mut events = Vec::from_iter(events);
    events.sort_by(|a, b| key(a).cmp(&key(b)));
    events.dedup_by(|a, b| key(a) == key(b));
    events
}

/// An event on its way to a webhook's queue. The same one may be found again.
#[derive(Clone, Debug, PartialEq)]
pub struct FoundEvent {
    pub watch: Arc<Watch>,
    pub event: Event,
    /// Its expiry by the host's clock, for a daemon that hears no venue.
    pub expires_at: Time,
    /// As in a row: it is not queued if the symbol's bars have a newer revision.
    pub revision: Option<i64>,
}

/// Stored events from this minute on can keep one of these, of one webhook, out of its queue.
pub fn first_relevant_minute(found: &[&FoundEvent]) -> Minute {
    found.iter().map(|it| it.event.crossing.minute - it.watch.cooldown).min().unwrap_or_default()
}

/// Those of one webhook's events, in the order found, that follow its `stored` ones: none goes
/// before its symbol's newest, repeats one, or falls into its level's cooldown.
pub fn admit<'a>(found: &[&'a FoundEvent], stored: &[Event]) -> Vec<&'a FoundEvent> {
    let mut earlier: FxHashMap<&str, Vec<&Crossing>> = FxHashMap::default();
    for event in stored {
        earlier.entry(&event.symbol).or_default().push(&event.crossing);
    }
    let mut admitted = vec![];
    for &new in found {
        let (crossing, earlier) =
            (&new.event.crossing, earlier.entry(&new.event.symbol).or_default());
        let follows = |old: &&Crossing| {
            let distance = if old.level == crossing.level { new.watch.cooldown } else { 0 };
            crossing.minute - old.minute >= distance
        };
        if earlier.iter().all(follows) {
            earlier.push(crossing);
            admitted.push(new);
        }
    }
    admitted
}
