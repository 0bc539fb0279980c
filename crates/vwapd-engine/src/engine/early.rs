//! Holds *early* bars, which end later than the clock allows, until REST has reported the time.
//!
//! Either such a bar is wrong or the clock is behind, and only the venue's time can show which.

use std::time::Duration;

use super::tracker::ReceivedBar;

const LONGEST_WAIT: Duration = Duration::from_secs(10);
const MAX_BARS: usize = 200_000;

#[derive(Debug, Default)]
pub struct EarlyBars {
    /// The waiting bars, each with the id of its tracker.
    bars: Vec<(usize, ReceivedBar)>,
    /// The uptime at which the oldest bar has waited for `LONGEST_WAIT`. All bars expire together.
    expires: Duration,
}

impl EarlyBars {
    /// Adds a bar. Returns false, without keeping the bar, if the buffer is full.
    pub fn push(&mut self, id: usize, bar: ReceivedBar, uptime: Duration) -> bool {
        if self.bars.is_empty() {
            self.expires = uptime + LONGEST_WAIT;
        }
        let has_room = self.bars.len() < MAX_BARS;
        self.bars.extend(has_room.then_some((id, bar)));
        has_room
    }

    pub const fn is_empty(&self) -> bool {
        self.bars.is_empty()
    }

    pub fn take(&mut self) -> Vec<(usize, ReceivedBar)> {
        std::mem::take(&mut self.bars)
    }

    pub fn take_expired(&mut self, uptime: Duration) -> Vec<(usize, ReceivedBar)> {
        if uptime >= self.expires { self.take() } else { vec![] }
    }
}
