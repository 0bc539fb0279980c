//! Estimates the venue's time from what the venue sends, and advances it with a monotonic clock.
//!
//! The sources are the timestamps of frames (*stamps*), the `Date` headers of REST replies, and the
//! arrival of final bars. The host's clock only helps to decide whether a source is believable.

use std::time::Duration;

use vwapd_core::market::Time;

/// How long a time from the stream stays fresh. A `Date` header or an older stamp cannot overrule a
/// fresh time.
const FRESH: Duration = Duration::from_secs(5);
/// The allowance for latency and for the one-second resolution of the `Date` header.
const SLACK: Duration = Duration::from_secs(2);
/// The largest jump that a stamp can cause by itself. A larger jump forward needs REST or the
/// host's clock to agree.
const LARGEST_STEP: Duration = Duration::from_secs(5 * 60);
/// The largest difference at which the host's clock counts as agreeing with the venue.
const HOST_AGREEMENT: Duration = Duration::from_secs(2 * 60);
/// How far ahead of the clock a final bar may end while the stream has a fresh stamp.
const LEAD_WITH_STAMPS: Duration = Duration::from_secs(5);
/// How far ahead of the clock a final bar may end while bars are the stream's only sign of the
/// time.
const LEAD_WITHOUT_STAMPS: Duration = Duration::from_secs(65);

#[derive(Debug, Default)]
pub struct VenueClock {
    uptime: Duration,
    host: Time,
    /// The estimate of the venue's time, or `None` until the venue has reported a believable time.
    now: Option<Time>,
    /// The latest time that the venue has reported. While `now` is `None`, it holds a disputed
    /// stamp that a second stamp may confirm.
    latest: Time,
    /// The uptime at the last stamp that agreed with this clock.
    stamped_at: Option<Duration>,
    /// The uptime at the last stamp that agreed with this clock, or at the last bar that set it.
    confirmed_at: Option<Duration>,
}

impl VenueClock {
    pub const fn now(&self) -> Option<Time> {
        self.now
    }

    /// Converts a time by the venue's clock to the same instant by the host's clock.
    pub fn to_host(&self, time: Time) -> Time {
        let now = self.now.unwrap_or(self.host);
        self.host + time.since(now) - now.since(time)
    }

    pub const fn uptime(&self) -> Duration {
        self.uptime
    }

    pub fn advance(&mut self, uptime: Duration, host: Time) {
        self.now = self
            .now
            .map(|now| now + whole_millis(uptime).saturating_sub(whole_millis(self.uptime)));
        self.uptime = uptime;
        self.host = host;
    }

    /// Takes a frame's timestamp into account. Returns false if the stamp is so far ahead that the
    /// caller should ask REST for the time. An implausible or stale stamp is ignored.
    pub fn stamp(&mut self, time: Time) -> bool {
        if !time.is_plausible_for_a_venue() {
            return true;
        }
        // While the time is unknown, a first stamp that is far ahead of the host's clock counts
        // only once a second stamp confirms it.
        let now = self.now.unwrap_or(time.min(self.host.max(self.latest)));
        let host_agrees = time.since(self.host).max(self.host.since(time)) <= HOST_AGREEMENT;
        if time > now.max(self.latest) + LARGEST_STEP && !host_agrees {
            self.stamped_at = None;
            self.latest = if self.now.is_none() { time } else { self.latest };
            return false;
        }
        if time + SLACK >= now {
            self.set(time.max(now));
        } else if !self.is_fresh(self.confirmed_at) && time + LARGEST_STEP >= now {
            self.set(time);
        } else {
            return true;
        }
        self.stamped_at = Some(self.uptime);
        self.confirmed_at = Some(self.uptime);
        true
    }

    /// Takes the `Date` of a REST reply into account, unless the stream has a fresh time. The
    /// caller has added the time that has passed since the reply arrived.
    pub fn date(&mut self, time: Time) {
        let overrules = |now: Time| match time > now {
            true => !self.is_fresh(self.stamped_at),
            false => time + SLACK < now && !self.is_fresh(self.confirmed_at),
        };
        if self.now.is_none_or(overrules) {
            self.set(time);
        }
    }

    /// Returns whether a bar that ends at `end` can be final yet.
    ///
    /// A final bar shows that the time is at least `end + delay`. Without a fresh stamp, the clock
    /// moves forward to that time, provided that the step is within the allowed lead.
    pub fn admits_bar(&mut self, end: Time, delay: Duration) -> bool {
        let is_stamped = self.is_fresh(self.stamped_at);
        let limit = match self.now {
            Some(now) if is_stamped => now + LEAD_WITH_STAMPS,
            Some(now) => now.max(self.latest) + LEAD_WITHOUT_STAMPS,
            None => self.host + HOST_AGREEMENT,
        };
        let sent = end + delay;
        if !is_stamped && sent <= limit && self.now.is_none_or(|now| sent > now) {
            self.set(sent);
            self.confirmed_at = Some(self.uptime);
        }
        end <= limit
    }

    /// Returns whether the clock shows that a minute that ends at `end` is over. Unlike
    /// [`Self::admits_bar`], it never takes the minute's end as news of the time.
    ///
    /// A host's clock that is a little ahead counts too, in case the venue's `Date` is slow.
    pub fn has_passed(&self, end: Time) -> bool {
        let now = self.now.unwrap_or(self.host);
        let host_agrees = self.host.since(now) <= HOST_AGREEMENT;
        let latest = if host_agrees { now.max(self.host) } else { now };
        end <= latest + LEAD_WITH_STAMPS
    }

    fn set(&mut self, time: Time) {
        self.latest = self.now.map_or(time, |_| self.latest.max(time));
        self.now = Some(time);
    }

    fn is_fresh(&self, at: Option<Duration>) -> bool {
        at.is_some_and(|at| self.uptime < at + FRESH)
    }
}

/// Rounds down to milliseconds. `Time` counts milliseconds, so adding unrounded steps of the uptime
/// would lose a fraction at every step.
fn whole_millis(duration: Duration) -> Duration {
    Duration::new(duration.as_secs(), duration.subsec_millis() * 1_000_000)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOON: Time = Time::from_seconds(1_750_000_000);
    const MINUTE: Duration = Duration::from_secs(60);

    fn at_noon() -> VenueClock {
        let mut clock = VenueClock::default();
        clock.advance(Duration::ZERO, NOON + MINUTE);
        assert!(clock.stamp(NOON));
        clock
    }

    #[test]
    fn the_host_clock_may_be_off_or_jump() {
        let mut clock = at_noon();
        for step in 1..=2000 {
            clock.advance(Duration::from_micros(500 * step), NOON - 600 * MINUTE);
        }
        assert_eq!(clock.now(), Some(NOON + Duration::from_secs(1)));
    }

    #[test]
    fn two_stamps_overrule_a_host_that_is_a_day_behind() {
        let mut clock = VenueClock::default();
        clock.advance(Duration::ZERO, NOON - 1440 * MINUTE);
        assert!(!clock.stamp(NOON) && clock.stamp(NOON + SLACK));
        assert_eq!(clock.now(), Some(NOON + SLACK));
    }

    #[test]
    fn a_leap_on_the_stream_needs_rest_to_agree() {
        let mut clock = at_noon();
        let later = NOON + 60 * MINUTE;
        assert!(!clock.stamp(later) && !clock.admits_bar(later, Duration::ZERO));
        assert_eq!(clock.now(), Some(NOON));
        clock.date(later);
        assert!(clock.admits_bar(later, Duration::ZERO));
    }

    #[test]
    fn a_replayed_frame_or_a_slow_reply_does_not_turn_the_clock_back() {
        let mut clock = at_noon();
        clock.stamp(NOON - MINUTE);
        clock.date(NOON - MINUTE);
        assert_eq!(clock.now(), Some(NOON));
    }

    #[test]
    fn the_open_minute_cannot_be_final() {
        assert!(!at_noon().admits_bar(NOON + MINUTE / 2, Duration::ZERO));
    }
}
