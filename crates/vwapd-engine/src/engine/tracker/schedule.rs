//! Decides when to ask REST again about minutes that are still not confirmed.

use std::time::Duration;

use vwapd_core::market::{Minute, MinuteSet, Span};

/// The maximum wait between two requests for a missing minute.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// The number of minutes until presumed minutes are first checked. The wait doubles after each
/// check while the symbol has no new bar.
const FIRST_CHECK: i64 = 5;
/// The maximum number of minutes between two checks.
const LAST_CHECK: i64 = 60;

/// A run of missing minutes whose next request is postponed.
#[derive(Clone, Copy, Debug)]
struct Deferral {
    span: Span,
    /// The uptime at which the minutes may be requested again.
    until: Duration,
    tries: u32,
}

#[derive(Debug, Default)]
pub struct Schedule {
    deferrals: Vec<Deferral>,
    /// The uptime before which the symbol makes no request at all.
    paused_until: Duration,
    /// The minute of the next check of presumed minutes, once the wait for it has started.
    next_check: Option<Minute>,
    /// The current number of minutes between checks.
    check_wait: i64,
}

impl Schedule {
    pub fn is_waiting(&self, uptime: Duration) -> bool {
        !self.deferrals.is_empty() || self.is_paused(uptime)
    }

    pub fn is_paused(&self, uptime: Duration) -> bool {
        uptime < self.paused_until
    }

    /// Returns the uptime at which the pause ends, or else the earliest deferral.
    pub fn next_try(&self, uptime: Duration) -> Option<Duration> {
        let deferred_until = self.deferrals.iter().map(|deferral| deferral.until).min();
        self.is_paused(uptime).then_some(self.paused_until).or(deferred_until)
    }

    pub const fn pause(&mut self, until: Duration) {
        self.paused_until = until;
    }

    /// Removes the postponed minutes from `missing`. Also drops each deferral that has no missing
    /// minute left.
    pub fn hold_back(&mut self, missing: &mut MinuteSet, uptime: Duration) {
        self.deferrals.retain(|deferral| !missing.within(deferral.span).is_empty());
        let waiting = self.deferrals.iter().filter(|deferral| uptime < deferral.until);
        waiting.for_each(|deferral| missing.remove(deferral.span));
    }

    /// Postpones `minutes`. A minute waits for `first_wait` the first time, and twice as long each
    /// further time, up to `LONGEST_WAIT`.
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

        // Merge adjacent deferrals, or a long outage would leave an entry for every attempt.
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

    /// Returns whether it is time to check the presumed minutes. The first call after a check
    /// starts the wait for the next check.
    ///
    /// The wait stays short while a bar in `unchecked` is recent, because the last check may have
    /// come while REST could still change that bar.
    pub fn is_check_due(&mut self, now: Minute, unchecked: &MinuteSet) -> bool {
        if unchecked.bounds().is_some_and(|bars| bars.end > now - FIRST_CHECK) {
            self.check_wait = FIRST_CHECK;
        }
        *self.next_check.get_or_insert(now + self.check_wait.max(FIRST_CHECK)) <= now
    }

    pub fn checked(&mut self) {
        self.next_check = None;
        self.check_wait = (2 * self.check_wait.max(FIRST_CHECK)).min(LAST_CHECK);
    }

    /// Returns to the shortest wait between checks. The symbol is trading, so any silence from
    /// `minute` on deserves an early check.
    pub fn saw_trades(&mut self, minute: Minute) {
        self.check_wait = FIRST_CHECK;
        self.next_check = self.next_check.map(|next| next.min(minute + FIRST_CHECK));
    }
}
