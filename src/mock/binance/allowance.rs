//! Binance's limits on requests and messages.

use std::time::{Duration, Instant};

/// What has been spent in a window of fixed length.
pub struct Allowance {
    window: Duration,
    since: Instant,
    spent: u32,
}

impl Allowance {
    pub fn new(window: Duration) -> Self {
        Self { window, since: Instant::now(), spent: 0 }
    }

    /// Returns the window's total.
    pub fn spend(&mut self, amount: u32) -> u32 {
        if self.since.elapsed() >= self.window {
            *self = Self::new(self.window);
        }
        self.spent = self.spent.saturating_add(amount);
        self.spent
    }

    pub fn renews_in(&self) -> Duration {
        self.window.saturating_sub(self.since.elapsed())
    }
}
