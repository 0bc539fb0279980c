//! The venue's time as its `Date` headers tell it. One header alone cannot make that time leap.

use std::time::Duration;

use tokio::time::Instant;
use vwapd_core::market::Time;

/// Two readings of the time agree if they are no further apart than this.
const AGREEMENT: Duration = Duration::from_secs(5 * 60);

/// A `Date` header, and when it came.
pub type DateReading = (Time, Instant);

/// The time at which a reply's bars count as made. An early header only makes fewer of them final,
/// so it is always heeded. One that leaps ahead of `now` would let an unfinished bar pass.
pub fn time_of_reply(header: Option<Time>, now: Time) -> Time {
    header.filter(|header| *header <= now + AGREEMENT).unwrap_or(now)
}

#[derive(Default)]
pub struct VenueDate {
    believed: Option<DateReading>,
    /// The newest header, if nothing has agreed with it yet.
    disputed: Option<DateReading>,
}

impl VenueDate {
    /// The newest header that was believed.
    pub const fn believed(&self) -> Option<DateReading> {
        self.believed
    }

    /// The newest header that was believed, or else the only word that there is.
    pub fn best_guess(&self) -> Option<DateReading> {
        self.believed.or(self.disputed)
    }

    /// Whether the newest header waits for another to agree with it.
    pub const fn is_disputed(&self) -> bool {
        self.disputed.is_some()
    }

    /// Whether the host's clock or an earlier header agrees with `date`.
    fn is_plausible(&self, date: Time, host: Time) -> bool {
        let earlier = self.believed.into_iter().chain(self.disputed);
        let mut others = earlier.map(|(time, received)| time + received.elapsed()).chain([host]);
        others.any(|other| date.since(other).max(other.since(date)) <= AGREEMENT)
    }

    /// Takes the header of a reply that has just come.
    pub fn take(&mut self, date: Time, host: Time) {
        let reading = Some((date, Instant::now()));
        if self.is_plausible(date, host) {
            self.believed = reading;
            self.disputed = None;
        } else {
            self.disputed = reading;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leap_is_believed_only_if_the_host_or_the_next_header_agrees() {
        let day = |count: i64| Time::from_seconds(1_700_000_000 + count * 86_400);
        let mut date = VenueDate::default();
        for (header, believed) in [(0, 0), (54, 0), (0, 0), (54, 0), (-9, 0), (3, 0), (3, 3)] {
            date.take(day(header), day(0));
            assert_eq!(date.believed().unwrap().0, day(believed));
        }
    }
}
