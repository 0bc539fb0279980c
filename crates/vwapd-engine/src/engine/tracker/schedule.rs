//! When to ask REST again for minutes that are still not confirmed.

use std::time::Duration;

use vwapd_core::market::{Minute, MinuteSet, Span};

const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// Minutes until presumed silence is checked. The wait doubles while the symbol stays silent.
const FIRST_CHECK: i64 = 5;
const LAST_CHECK: i64 = 60;

#[derive(Clone, Copy, Debug)]
struct Deferral {
    span: Span,
    /// Uptime.
    until: Duration,
    tries: u32,
}

#[derive(Debug, Default)]
pub struct Schedule {
    deferrals: Vec<Deferral>,
    /// Uptime before which nothing is asked.
    paused_until: Duration,
    next_check: Option<Minute>,
    check_wait: i64,
}

impl Schedule {
    pub fn is_waiting(&self, uptime: Duration) -> bool {
        !self.deferrals.is_empty() || self.is_paused(uptime)
    }

    pub fn is_paused(&self, uptime: Duration) -> bool {
        uptime < self.paused_until
    }

    pub const fn pause(&mut self, until: Duration) {
        self.paused_until = until;
    }

    /// Takes out of `missing` what must wait, and forgets deferrals that are no longer missing.
    pub fn hold_back(&mut self, missing: &mut MinuteSet, uptime: Duration) {
        self.deferrals.retain(|deferral| !missing.within(deferral.span).is_empty());
        let waiting = self.deferrals.iter().filter(|deferral| uptime < deferral.until);
        waiting.for_each(|deferral| missing.remove(deferral.span));
    }

    /// Puts `minutes` off, each for twice as long as the last time.
    pub fn defer(&mut self, minutes: &MinuteSet, uptime: Duration, first_wait: Duration) {
        if minutes.is_empty() {
            return;
        }
        let later = |span, tries: u32| Deferral {
            span,
            until: uptime + first_wait.saturating_mul(1 << tries.min(6)).min(LONGEST_WAIT),
            tries: (tries + 1).min(6),
        };
        let mut fresh = minutes.clone();
        let mut all = vec![];
        for old in &self.deferrals {
            let untouched = MinuteSet::from(old.span).without(minutes);
            all.extend(untouched.spans().iter().map(|&span| Deferral { span, ..*old }));
            all.extend(minutes.within(old.span).spans().iter().map(|&span| later(span, old.tries)));
            fresh.remove(old.span);
        }
        all.extend(fresh.spans().iter().map(|&span| later(span, 0)));

        // A long outage would otherwise leave an entry for every try.
        all.sort_by_key(|deferral| deferral.span.start);
        all.dedup_by(|next, kept| {
            let is_alike = kept.span.end == next.span.start && kept.tries == next.tries;
            if is_alike {
                kept.span.end = next.span.end;
                kept.until = kept.until.max(next.until);
            }
            is_alike
        });
        self.deferrals = all;
    }

    /// Whether to check presumed silence now. The first call starts the wait.
    pub fn is_check_due(&mut self, now: Minute) -> bool {
        *self.next_check.get_or_insert(now + self.check_wait.max(FIRST_CHECK)) <= now
    }

    pub fn checked(&mut self) {
        self.next_check = None;
        self.check_wait = (2 * self.check_wait.max(FIRST_CHECK)).min(LAST_CHECK);
    }

    /// The symbol trades, so silence from here on is worth an early check.
    pub fn saw_trades(&mut self, minute: Minute) {
        self.check_wait = FIRST_CHECK;
        self.next_check = self.next_check.map(|next| next.min(minute + FIRST_CHECK));
    }
}
