//! A feed's present: the venue's clock, and where it falls among the minutes.

use std::time::Duration;

use vwapd_core::market::{Minute, Time};

use super::clock::VenueClock;
use super::settings::{EngineSettings, Horizon};

/// A clock that moves on by more minutes than this at once was wrong before.
const LEAP_MINUTES: i64 = 5;

#[derive(Debug, Default)]
pub struct FeedTime {
    pub clock: VenueClock,
    horizon: Option<Horizon>,
    /// The market's minute at uptime zero.
    started: Option<Minute>,
    /// The horizon at the last call of [`Self::take_step`].
    seen: Option<Horizon>,
    /// The clock is in doubt, so REST should be asked for the time.
    pub needs_server_time: bool,
}

/// How far the horizon has moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    None,
    MinuteClosed,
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

    /// The venue's time, less the delay of its data.
    pub fn market_time(&self, settings: &EngineSettings) -> Option<Time> {
        Some(self.clock.now()? - settings.spec.delay)
    }

    /// Brings the horizon in line with the clock. Gives true if earlier readings of the clock cannot be
    /// compared with this one, because there were none or because the clock has leapt.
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
