//! Describes which crossings a webhook wants, and turns those crossings into events for its queue.
//!
//! The module does no I/O and reads no clock. [`Crossing`] and its rules belong to the core crate.
//!
//! A [`Watch`] selects the symbols, the indicator and the levels. A [`Finder`] (`finder.rs`)
//! applies one watch to one series, bar by bar, and yields each crossing as a [`Found`].
//! [`Found::into_event`] drops a crossing that is older than the watch's `max_age`, and turns any
//! other into a [`FoundEvent`], which goes to the store in a batch.
//!
//! The same crossing may be found many times, for example after a restart. Removing duplicates and
//! applying the cooldown are left to the queue in the store.

mod finder;

use std::sync::Arc;
use std::time::Duration;

use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::series::{Crossing, Direction, Level};
use wildmatch::WildMatch;

pub use self::finder::{Finder, Found};

/// A *watch*: the part of a webhook's config that decides which crossings the webhook receives.
#[derive(Debug, PartialEq)]
pub struct Watch {
    /// The webhook's name, which labels its logs and metrics.
    pub name: String,
    /// The key of the webhook's queue in the database. Daemons with the same key share the queue.
    pub receiver: String,
    /// The patterns that select the watched series by their stored names.
    pub symbols: Vec<WildMatch>,
    /// The members of the watched composites, except those that `symbols` already matches.
    pub members: Vec<Symbol>,
    /// The name of the watched indicator, such as `vwap`.
    pub indicator: Arc<str>,
    pub levels: Vec<Level>,
    /// The only direction that gives events, or `None` for both.
    pub direction: Option<Direction>,
    /// The age, counted from the end of its bar, at which an event becomes too old to send.
    pub max_age: Duration,
    /// The minimum number of minutes between two events of the same symbol and level. It is at
    /// least 1.
    pub cooldown: i64,
}

impl Watch {
    /// Returns whether a pattern of the watch matches this stored name.
    pub fn has(&self, symbol: &str) -> bool {
        self.symbols.iter().any(|pattern| pattern.matches(symbol))
    }

    /// Returns whether the watch's events are calculated from this symbol's bars, either directly
    /// or through a composite.
    pub fn needs(&self, symbol: &str) -> bool {
        self.has(symbol) || self.members.iter().any(|member| **member == *symbol)
    }

    /// Returns whether the events of this series need the session before theirs.
    pub fn needs_previous_session(&self, symbol: &str) -> bool {
        self.levels.iter().any(Level::is_previous_vwap) && self.needs(symbol)
    }

    /// Returns whether the watched indicator is an anchor, which any symbol may have saved.
    pub fn is_of_anchor(&self) -> bool {
        self.indicator.starts_with("vwap_")
    }

    pub const fn max_age_seconds(&self) -> i64 {
        self.max_age.as_secs() as i64
    }

    /// Returns the oldest minute whose crossings are *young*, meaning not too old to send, while
    /// the market's clock shows `now`.
    pub fn young_from(&self, now: Minute) -> Minute {
        Minute::containing(now.start() - self.max_age)
    }

    /// Returns the time, by the market's clock, at which an event of this minute's bar becomes too
    /// old.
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

/// Returns a hash of `parts` as 32 hexadecimal digits, which does not reveal the parts.
pub fn digest(parts: &[&str]) -> String {
    let hash = ring::digest::digest(&ring::digest::SHA256, parts.join("\0").as_bytes());
    hash.as_ref().iter().take(16).map(|byte| format!("{byte:02x}")).collect()
}

/// An event on its way to a webhook's queue. The same event may be found more than once.
#[derive(Clone, Debug, PartialEq)]
pub struct FoundEvent {
    pub watch: Arc<Watch>,
    pub event: CrossingEvent,
    /// The event's expiry by the host's clock, so that a daemon without the venue's time can check
    /// it.
    pub expires_at: Time,
    /// The revision of the bars from which the event was calculated. As with a complete row, the
    /// store leaves the event out if bars in `depends_on` may have changed since this revision.
    pub revision: Option<i64>,
    /// The minutes whose bars decide the crossing.
    pub depends_on: Span,
}
