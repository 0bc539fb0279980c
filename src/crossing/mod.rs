//! Which crossings a webhook wants, and which of those that are found may join its queue. Pure.

mod finder;

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;
use wildmatch::WildMatch;

pub use self::finder::{Finder, Found};
use crate::market::{Minute, Span, Symbol, Time};
use crate::series::{Crossing, Direction, Level};

/// What one webhook watches.
#[derive(Debug, PartialEq)]
pub struct Watch {
    /// Labels logs and metrics.
    pub name: String,
    /// Names its queue in the database. Daemons that share it share the queue.
    pub receiver: String,
    /// Of stored names.
    pub symbols: Vec<WildMatch>,
    /// The members of the composites that it watches, beside those among its own symbols.
    pub members: Vec<Symbol>,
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

    /// Whether its events are calculated from this symbol's bars.
    pub fn needs(&self, symbol: &str) -> bool {
        self.has(symbol) || self.members.iter().any(|member| **member == *symbol)
    }

    pub const fn max_age_seconds(&self) -> i64 {
        self.max_age.as_secs() as i64
    }

    /// The oldest minute whose crossings are young enough while the market's clock shows `now`.
    pub fn young_from(&self, now: Minute) -> Minute {
        Minute::containing(now.start() - self.max_age)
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

/// The events in the order of their delivery, each once, however many webhooks have it.
pub fn distinct(events: impl IntoIterator<Item = Event>) -> Vec<Event> {
    fn place(event: &Event) -> (Minute, &str, &str) {
        (event.crossing.minute, &event.symbol, &event.indicator)
    }
    // A bar that crosses several levels passes them in its own direction.
    let progress = |Event { crossing, .. }: &Event| match crossing.direction {
        Direction::Up => crossing.value,
        Direction::Down => -crossing.value,
    };
    let mut events = Vec::from_iter(events);
    events.sort_by(|a, b| (place(a), &a.crossing.level).cmp(&(place(b), &b.crossing.level)));
    events.dedup_by(|a, b| (place(a), &a.crossing.level) == (place(b), &b.crossing.level));
    events.sort_by(|a, b| place(a).cmp(&place(b)).then(progress(a).total_cmp(&progress(b))));
    events
}

/// An event on its way to a webhook's queue. The same one may be found again.
#[derive(Clone, Debug, PartialEq)]
pub struct FoundEvent {
    pub watch: Arc<Watch>,
    pub event: Event,
    /// Its expiry by the host's clock, for a daemon that hears no venue.
    pub expires_at: Time,
    /// As in a row: it is not queued if the bars that it depends on have changed since this revision.
    pub revision: Option<i64>,
    pub depends_on: Span,
}

/// Stored events from this minute on can keep one of these, of one webhook, out of its queue.
pub fn first_relevant_minute(found: &[&FoundEvent]) -> Minute {
    found.iter().map(|it| it.event.crossing.minute - it.watch.cooldown).min().unwrap_or_default()
}

/// Those of one webhook's events, in the order found, that may join its `stored` ones. An event is
/// refused only if its symbol and level have another in the same minute or within the cooldown.
pub fn admit<'a>(found: &[&'a FoundEvent], stored: &[Event]) -> Vec<&'a FoundEvent> {
    let mut taken: FxHashMap<(&str, &str), Vec<Minute>> = FxHashMap::default();
    for Event { symbol, crossing, .. } in stored {
        taken.entry((symbol, &crossing.level)).or_default().push(crossing.minute);
    }
    let mut admitted = vec![];
    for &new in found {
        let Event { symbol, crossing, .. } = &new.event;
        let minutes = taken.entry((symbol, &crossing.level)).or_default();
        if minutes.iter().all(|other| (crossing.minute - *other).abs() >= new.watch.cooldown) {
            minutes.push(crossing.minute);
            admitted.push(new);
        }
    }
    admitted
}
