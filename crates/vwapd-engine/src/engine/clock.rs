//! The venue's time, as told by the venue and carried on by a monotonic clock.

use std::time::Duration;

use vwapd_core::market::Time;

/// For this long after the stream has told the time, it is not contradicted.
const FRESH: Duration = Duration::from_secs(5);
/// Latency and the one-second grain of the `Date` header.
const SLACK: Duration = Duration::from_secs(2);
/// A larger step on the stream is believed only if REST or the host agrees.
const LARGEST_STEP: Duration = Duration::from_secs(5 * 60);
const HOST_AGREEMENT: Duration = Duration::from_secs(2 * 60);
/// How far ahead a final bar may end, where frames carry the time and where bars are the only sign of it.
const LEAD_WITH_STAMPS: Duration = Duration::from_secs(5);
const LEAD_WITHOUT_STAMPS: Duration = Duration::from_secs(65);

#[derive(Debug, Default)]
pub struct VenueClock {
    uptime: Duration,
    host: Time,
    now: Option<Time>,
    /// The latest time that the venue has told.
    latest: Time,
    /// Uptime at the last stamp on the stream, and at the last stamp or bar, that agreed with this clock.
    stamped_at: Option<Duration>,
    confirmed_at: Option<Duration>,
}

impl VenueClock {
    pub const fn now(&self) -> Option<Time> {
        self.now
    }

    /// What the host's clock shows when the venue's shows `time`.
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

    /// A frame's own time. Gives false if it is too far ahead to believe unasked.
    pub fn stamp(&mut self, time: Time) -> bool {
        if !time.is_plausible_for_a_venue() {
            return true;
        }
        // While nothing else tells the time, a first stamp that the host disputes needs a second one.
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

    /// A REST reply's `Date`, brought up to this moment.
    pub fn date(&mut self, time: Time) {
        let overrules = |now: Time| match time > now {
            true => !self.is_fresh(self.stamped_at),
            false => time + SLACK < now && !self.is_fresh(self.confirmed_at),
        };
        if self.now.is_none_or(overrules) {
            self.set(time);
        }
    }

    /// Whether a bar that ends at `end` can be final yet. If so, the time is at least `end + delay`.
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

    fn set(&mut self, time: Time) {
        self.latest = self.now.map_or(time, |_| self.latest.max(time));
        self.now = Some(time);
    }

    fn is_fresh(&self, at: Option<Duration>) -> bool {
        at.is_some_and(|at| self.uptime < at + FRESH)
    }
}

/// `Time` counts milliseconds, so finer steps would be lost one by one.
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
