//! Keeps a feed's [`Horizon`] in step with the venue's clock.

use std::time::Duration;

use vwapd_core::market::{Minute, Time};

use super::clock::VenueClock;
use super::settings::{EngineSettings, Horizon};

/// If the clock moves forward by more than this many minutes at once, its earlier readings are
/// taken to have been wrong.
const LEAP_MINUTES: i64 = 5;

#[derive(Debug, Default)]
pub struct FeedTime {
    pub clock: VenueClock,
    horizon: Option<Horizon>,
    /// The minute, in market time, at which the uptime was zero.
    started: Option<Minute>,
    /// The horizon at the last call of [`Self::take_step`].
    seen: Option<Horizon>,
    /// Whether the clock is in doubt, so that REST should be asked for the time.
    pub needs_server_time: bool,
}

/// How the horizon has moved between two calls of [`FeedTime::take_step`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    None,
    /// The `closed` boundary has moved, but `due` has not.
    MinuteClosed,
    /// The `due` boundary has moved.
    MinuteDue,
}

impl FeedTime {
    pub const fn horizon(&self) -> Option<Horizon> {
        self.horizon
    }

    pub const fn started(&self) -> Option<Minute> {
        self.started
    }

    pub const fn uptime(&self) -> Duration {
        self.clock.uptime()
    }

    /// Returns the *market time*: the venue's time minus the delay of its data.
    pub fn market_time(&self, settings: &EngineSettings) -> Option<Time> {
        Some(self.clock.now()? - settings.spec.delay)
    }

    /// Updates the horizon from the clock. Returns true if this is the clock's first reading or the
    /// clock has leapt forward, so that minutes taken from earlier readings cannot be trusted.
    pub fn follow_clock(&mut self, settings: &EngineSettings) -> bool {
        let Some(now) = self.clock.now() else { return false };
        let horizon = settings.horizon(now, self.horizon);
        let before = self.horizon.replace(horizon);
        self.started.get_or_insert(Minute::containing(now - settings.spec.delay - self.uptime()));
        before.is_none_or(|before| horizon.closed - before.closed > LEAP_MINUTES)
    }

    pub fn take_step(&mut self) -> Step {
        let before = std::mem::replace(&mut self.seen, self.horizon);
        let now = self.horizon;
        if before.map(|then| then.due) != now.map(|now| now.due) {
            Step::MinuteDue
        } else if before != now {
            Step::MinuteClosed
        } else {
            Step::None
        }
    }
}
