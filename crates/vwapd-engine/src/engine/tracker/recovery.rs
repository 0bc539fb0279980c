//! What a tracker remembers in case the database fails over to a replica that lacks the last writes.
//!
//! A lost bar is simply missing, and is fetched again. A lost correction leaves the old bar in its
//! place, which looks as good as any other. So the corrections are what must be remembered.

use vwapd_core::market::{Minute, Span};

use super::recent::ReceivedBar;

/// Of more corrections than this, the oldest are remembered only as a span.
const MAX_CORRECTIONS: usize = 64;
/// A command's change, or a rebuild, is remembered with those that come within this many minutes after it.
const JOINED_MINUTES: i64 = 120;

#[derive(Debug, Default)]
pub struct Recovery {
    /// The tracker's own corrections, oldest first, each with the minute in which it was stored.
    corrections: Vec<(ReceivedBar, Minute)>,
    /// Other changed minutes, whose bars are not at hand, and the minute of the last such change.
    changed: Option<(Span, Minute)>,
    /// The oldest minute from which the tracker has lately calculated again, and when it last did that.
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

    /// A command has changed these minutes, so its bars take the place of the tracker's own.
    pub fn note_change(&mut self, span: Span, now: Minute) {
        self.corrections.retain(|(bar, _)| !span.contains(bar.candle.minute()));
        self.remember(span, now);
    }

    /// The tracker calculates again from this minute's session, which it may have finished or never had.
    pub fn note_rebuild(&mut self, from: Minute, now: Minute) {
        let earlier = self.rebuilt_since(now - JOINED_MINUTES);
        self.rebuilt = Some((earlier.map_or(from, |earlier| earlier.min(from)), now));
    }

    /// The oldest minute from which the tracker has calculated again, if it did so in this minute or later.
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

    /// The corrections that were stored in this minute or later.
    pub fn corrections_since(&self, since: Minute) -> impl Iterator<Item = ReceivedBar> {
        self.corrections.iter().filter(move |(_, at)| *at >= since).map(|(bar, _)| *bar)
    }

    /// Whether some of the tracker's own corrections may be remembered only as a span.
    pub fn has_overflowed(&self) -> bool {
        self.corrections.len() == MAX_CORRECTIONS
    }

    /// The other minutes that were changed in this minute or later.
    pub fn changed_since(&self, since: Minute) -> Option<Span> {
        self.changed.filter(|(_, at)| *at >= since).map(|(span, _)| span)
    }

    /// Lets go of the corrections of the sessions that are no longer worked on.
    pub fn forget_before(&mut self, floor: Minute) {
        self.corrections.retain(|(bar, _)| bar.candle.minute() >= floor);
    }
}
