//! Holds *early* input, which lies later than the clock allows, until REST has reported the time.
//!
//! Either such input is wrong or the clock is behind, and only the venue's time can show which.

use std::collections::BTreeMap;
use std::time::Duration;

use vwapd_core::market::Minute;

use super::tracker::ReceivedBar;

const LONGEST_WAIT: Duration = Duration::from_secs(10);
const MAX_BARS: usize = 200_000;
const MAX_STATEMENTS: usize = 1000;

/// What may show that a minute has ended, on a venue that states its coverage. Such a venue is a
/// user's own program, which may send a bar or a statement for the open minute by mistake.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TimeTrust {
    ClockOnly,
    /// REST has failed to report the time, so the stream counts as it does on other venues.
    StreamToo,
}

/// A bar, with the id of its tracker.
#[derive(Clone, Copy, Debug)]
pub struct EarlyBar {
    pub id: usize,
    pub bar: ReceivedBar,
}

/// A venue's statement that a connection has sent everything for the minutes before `until`.
#[derive(Clone, Copy, Debug)]
pub struct StreamStatement {
    pub connection: usize,
    pub until: Minute,
}

/// One piece of early input.
#[derive(Clone, Copy, Debug)]
pub struct Held<T> {
    pub input: T,
    /// Whether a request for the time was sent after the input arrived. Only the answer to such a
    /// request can show that the input is wrong.
    pub is_asked_about: bool,
}

#[derive(Debug, Default)]
pub struct EarlyInput {
    /// The newest version of each bar, by its minute and the id of its tracker.
    bars: BTreeMap<(Minute, usize), Held<EarlyBar>>,
    statements: Vec<Held<StreamStatement>>,
    /// The uptime at which the oldest input has waited for `LONGEST_WAIT`. All input expires together.
    expires: Duration,
}

impl EarlyInput {
    /// Adds a bar. Returns false, without keeping the bar, if the buffer is full.
    pub fn hold_bar(&mut self, input: EarlyBar, uptime: Duration) -> bool {
        self.start_waiting(uptime);
        let has_room = self.bars.len() < MAX_BARS;
        if has_room {
            let key = (input.bar.candle.minute(), input.id);
            self.bars.insert(key, Held { input, is_asked_about: false });
        }
        has_room
    }

    /// Adds a statement, unless the buffer is full.
    pub fn hold_statement(&mut self, input: StreamStatement, uptime: Duration) {
        self.start_waiting(uptime);
        if self.statements.len() < MAX_STATEMENTS {
            self.statements.push(Held { input, is_asked_about: false });
        }
    }

    fn start_waiting(&mut self, uptime: Duration) {
        if self.is_empty() {
            self.expires = uptime + LONGEST_WAIT;
        }
    }

    fn is_empty(&self) -> bool {
        self.bars.is_empty() && self.statements.is_empty()
    }

    pub fn has_expired(&self, uptime: Duration) -> bool {
        !self.is_empty() && uptime >= self.expires
    }

    pub fn has_bar_before(&self, until: Minute) -> bool {
        self.bars.first_key_value().is_some_and(|((minute, _), _)| *minute < until)
    }

    /// Drops a waiting bar, because a later version of it has been passed on.
    pub fn forget_bar(&mut self, id: usize, minute: Minute) {
        self.bars.remove(&(minute, id));
    }

    /// Drops the waiting statements. They do not vouch for a subscription that begins after them.
    pub fn forget_statements(&mut self) {
        self.statements.clear();
    }

    /// Records that a request for the time is being sent.
    pub fn mark_as_asked_about(&mut self) {
        self.bars.values_mut().for_each(|held| held.is_asked_about = true);
        self.statements.iter_mut().for_each(|held| held.is_asked_about = true);
    }

    /// Returns the bars, oldest first, and the statements.
    pub fn take(&mut self) -> (Vec<Held<EarlyBar>>, Vec<Held<StreamStatement>>) {
        let bars = std::mem::take(&mut self.bars).into_values().collect();
        (bars, std::mem::take(&mut self.statements))
    }
}
