//! Which of the events that have been found may join a webhook's queue. It does no I/O.

use rustc_hash::FxHashMap;
use vwapd_core::market::Minute;
use vwapd_engine::crossing::{CrossingEvent, FoundEvent};

/// Stored events from this minute on can keep one of these, of one webhook, out of its queue.
pub fn first_relevant_minute(found: &[&FoundEvent]) -> Minute {
    found.iter().map(|it| it.event.crossing.minute - it.watch.cooldown).min().unwrap_or_default()
}

/// Those of one webhook's events, in the order found, that may join its `stored` ones. An event is
/// refused only if its symbol and level have another in the same minute or within the cooldown.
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
