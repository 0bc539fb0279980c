//! Remembers a tracker's recent changes, in case the database fails over to a replica that lacks
//! the last writes.
//!
//! A lost bar leaves its minute missing, so the bar is fetched again. A lost correction leaves the
//! old bar in place, and nothing shows that the old bar is wrong. The tracker therefore has to
//! remember the corrections.

use vwapd_core::market::{Minute, Span};

use super::recent::ReceivedBar;

/// The maximum number of corrections that are kept with their bars. Older corrections are
/// remembered only as a span of minutes.
const MAX_CORRECTIONS: usize = 64;
/// A change or rebuild that follows the previous one within this many minutes is merged with it.
/// After a longer pause, the new record replaces the old record.
const JOINED_MINUTES: i64 = 120;

#[derive(Debug, Default)]
pub struct Recovery {
    /// The tracker's own corrections, oldest first, each with the minute in which the tracker
    /// handed it out for writing.
    corrections: Vec<(ReceivedBar, Minute)>,
    /// A span of other changed minutes, whose bars are not kept here, and the minute in which the
    /// last such change happened.
    changed: Option<(Span, Minute)>,
    /// The oldest minute from which the tracker has recently rebuilt, and the minute in which it
    /// last rebuilt.
    rebuilt: Option<(Minute, Minute)>,
}

impl Recovery {
    pub fn note_correction(&mut self, bar: ReceivedBar, now: Minute) {
        self.corrections.retain(|(old, _)| old.candle.time != bar.candle.time);
        self.corrections.push((bar, now));
        if self.corrections.len() > MAX_CORRECTIONS {
            let (oldest, stored_at) = self.corrections.remove(0);
            self.remember(Span::single(oldest.candle.minute()), stored_at);
        }
    }

    /// Records that a command has changed the minutes of `span`. The command's bars supersede the
    /// tracker's own corrections in that span.
    pub fn note_change(&mut self, span: Span, now: Minute) {
        self.corrections.retain(|(bar, _)| !span.contains(bar.candle.minute()));
        self.remember(span, now);
    }

    /// Records a rebuild from the session of `from`. That session may be finished, or may be older
    /// than any session that the tracker has worked on.
    pub fn note_rebuild(&mut self, from: Minute, now: Minute) {
        let earlier = self.rebuilt_since(now - JOINED_MINUTES);
        self.rebuilt = Some((earlier.map_or(from, |earlier| earlier.min(from)), now));
    }

    /// Returns the oldest minute from which the tracker has recently rebuilt, if its last rebuild
    /// happened at or after `since`.
    pub fn rebuilt_since(&self, since: Minute) -> Option<Minute> {
        self.rebuilt.filter(|(_, at)| *at >= since).map(|(from, _)| from)
    }

    fn remember(&mut self, span: Span, at: Minute) {
        self.changed = Some(match self.changed {
            Some((earlier, then)) if at - then <= JOINED_MINUTES => {
                (earlier.hull(span), at.max(then))
            }
            _ => (span, at),
        });
    }

    /// Returns the corrections that were stored at or after `since`.
    pub fn corrections_since(&self, since: Minute) -> impl Iterator<Item = ReceivedBar> {
        self.corrections.iter().filter(move |(_, at)| *at >= since).map(|(bar, _)| *bar)
    }

    /// Returns whether the list of corrections is full, so that older corrections may be remembered
    /// only as a span.
    pub fn has_overflowed(&self) -> bool {
        self.corrections.len() == MAX_CORRECTIONS
    }

    /// Returns the changed minutes whose bars are not kept here, if the last such change happened
    /// at or after `since`.
    pub fn changed_since(&self, since: Minute) -> Option<Span> {
        self.changed.filter(|(_, at)| *at >= since).map(|(span, _)| span)
    }

    /// Drops the corrections of bars before the floor.
    pub fn forget_before(&mut self, floor: Minute) {
        self.corrections.retain(|(bar, _)| bar.candle.minute() >= floor);
    }
}
