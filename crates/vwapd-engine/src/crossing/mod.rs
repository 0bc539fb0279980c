//! Which crossings a webhook wants, and which of those that are found may join its queue. Pure.

mod finder;

use std::sync::Arc;
use std::time::Duration;

use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::series::{Crossing, Level};
use wildmatch::WildMatch;

pub use self::finder::{Finder, Found};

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
pub struct CrossingEvent {
    pub symbol: Symbol,
    pub indicator: Arc<str>,
    pub crossing: Crossing,
}

/// 32 hexadecimal digits that do not give the parts away.
pub fn digest(parts: &[&str]) -> String {
    let hash = ring::digest::digest(&ring::digest::SHA256, parts.join("\0").as_bytes());
    hash.as_ref().iter().take(16).map(|byte| format!("{byte:02x}")).collect()
}

/// An event on its way to a webhook's queue. The same one may be found again.
#[derive(Clone, Debug, PartialEq)]
pub struct FoundEvent {
    pub watch: Arc<Watch>,
    pub event: CrossingEvent,
    /// Its expiry by the host's clock, for a daemon that hears no venue.
    pub expires_at: Time,
    /// As in a row: it is not queued if the bars that it depends on have changed since this revision.
    pub revision: Option<i64>,
    pub depends_on: Span,
}
