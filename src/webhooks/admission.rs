//! Decides which of the found events may join a webhook's queue. This file does no I/O.

use rustc_hash::FxHashMap;
use vwapd_core::market::Minute;
use vwapd_engine::crossing::{CrossingEvent, FoundEvent};

/// Returns the minute from which stored events must be read for [`admit`]. An older event cannot
/// keep any of `found` out of the queue. All of `found` must belong to one webhook.
pub fn first_relevant_minute(found: &[&FoundEvent]) -> Minute {
    found.iter().map(|it| it.event.crossing.minute - it.watch.cooldown).min().unwrap_or_default()
}

/// Returns the events in `found` that may join the queue, in the order of `found`. All of `found`
/// and `stored` must belong to one webhook.
///
/// A webhook's *cooldown* is the least number of minutes between the bars of two events of the same
/// symbol and level. An event is refused only if a stored or already admitted event lies closer
/// than that, whether earlier or later. The cooldown is at least one minute, so this rule also
/// refuses an event that has been found twice.
pub fn admit<'a>(found: &[&'a FoundEvent], stored: &[CrossingEvent]) -> Vec<&'a FoundEvent> {
    let mut taken: FxHashMap<(&str, &str), Vec<Minute>> = FxHashMap::default();
    for CrossingEvent { symbol, crossing, .. } in stored {
        taken.entry((symbol, &crossing.level)).or_default().push(crossing.minute);
    }
    let mut admitted = vec![];
    for &new in found {
        let CrossingEvent { symbol, crossing, .. } = &new.event;
        let minutes = taken.entry((symbol, &crossing.level)).or_default();
        if minutes.iter().all(|other| (crossing.minute - *other).abs() >= new.watch.cooldown) {
            minutes.push(crossing.minute);
            admitted.push(new);
        }
    }
    admitted
}
