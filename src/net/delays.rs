//! The schedule of retries. The `backoff` crate is unmaintained, so this is its only user.

use std::time::Duration;

use backoff::backoff::Backoff;
use backoff::{ExponentialBackoff, ExponentialBackoffBuilder};

const JITTER: f64 = 0.25;

/// The first delay as given, then doubling with jitter up to a cap. It never gives up.
pub struct Delays {
    first: Duration,
    cap: Duration,
    later: Option<ExponentialBackoff>,
}

impl Delays {
    pub const fn new(first: Duration, cap: Duration) -> Self {
        Self { first, cap, later: None }
    }

    pub fn next_delay(&mut self) -> Duration {
        if let Some(later) = &mut self.later {
            return later.next_backoff().unwrap_or(self.cap).min(self.cap);
        }
        // Jitter may add to the longest interval, and must still have room to vary under the cap.
        let longest = self.cap.div_f64(1.0 + JITTER);
        let mut builder = ExponentialBackoffBuilder::new();
        builder.with_initial_interval(longest.min(2 * self.first)).with_max_interval(longest);
        builder.with_multiplier(2.0).with_randomization_factor(JITTER).with_max_elapsed_time(None);
        self.later = Some(builder.build());
        self.first
    }

    pub fn reset(&mut self) {
        self.later = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_grow_to_the_cap_keep_their_jitter_and_reset() {
        let first = Duration::from_secs(1);
        let cap = Duration::from_secs(30);
        let mut delays = Delays::new(first, cap);
        let all: Vec<_> = (0..1000).map(|_| delays.next_delay()).collect();
        assert_eq!(all[0], first);
        assert!(all[..4].is_sorted());
        assert!(all[6..].iter().all(|delay| (cap / 2..=cap).contains(delay)));
        assert_ne!(all[998], all[999]);
        delays.reset();
        assert_eq!(delays.next_delay(), first);
    }
}
