//! Bars that end later than the time is thought to be, while they wait for REST to tell the time.

use std::time::Duration;

use super::tracker::ReceivedBar;

const LONGEST_WAIT: Duration = Duration::from_secs(10);
const MAX_BARS: usize = 200_000;

#[derive(Debug, Default)]
pub struct EarlyBars {
    /// Each with the number of its tracker.
    bars: Vec<(usize, ReceivedBar)>,
    /// The uptime at which the first has waited long enough.
    expires: Duration,
}

impl EarlyBars {
    /// Gives false if there is no room.
    pub fn push(&mut self, id: usize, bar: ReceivedBar, uptime: Duration) -> bool {
        if self.bars.is_empty() {
            self.expires = uptime + LONGEST_WAIT;
        }
        let has_room = self.bars.len() < MAX_BARS;
        self.bars.extend(has_room.then_some((id, bar)));
        has_room
    }

    pub fn take(&mut self) -> Vec<(usize, ReceivedBar)> {
        std::mem::take(&mut self.bars)
    }

    pub fn take_expired(&mut self, uptime: Duration) -> Vec<(usize, ReceivedBar)> {
        if uptime >= self.expires { self.take() } else { vec![] }
    }
}
