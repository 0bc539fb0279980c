//! Follows a tracker's *load*, in which it rebuilds its state from the store, and holds the bars
//! that must wait for the load.

use vwapd_core::market::{Minute, Span};

use super::recent::ReceivedBar;
use crate::batch::Progress;

/// The maximum number of waiting bars. Further streamed bars are dropped, and fetched from REST
/// after the load.
const MAX_WAITING: usize = 2000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// The tracker needs a load, which has not started.
    #[default]
    Unloaded,
    /// The reads of the load are under way.
    Loading,
    /// The tracker has its stored bars, so it can publish rows and make requests.
    Ready,
}

#[derive(Debug, Default)]
pub struct LoadState {
    phase: Phase,
    /// The number of the current load, counted from 0, so that a read for an earlier load is
    /// ignored.
    number: u32,
    /// The bars to apply once the load has reached their minutes.
    waiting: Vec<ReceivedBar>,
    /// Copies of stored bars that the database may have lost. They join `waiting` when the next
    /// load begins.
    spare: Vec<ReceivedBar>,
    /// The minute from which the database may have lost bars, even if a checkpoint includes them.
    lost_from: Option<Minute>,
    /// The revision that the tracker has loaded or adopted.
    revision: i64,
    /// Whether the store had a rebuild request or a change note when the load began.
    is_requested: bool,
    /// The minutes of that change note.
    changed: Span,
    /// Whether the tracker has ever finished a load.
    has_been_ready: bool,
}

impl LoadState {
    pub const fn phase(&self) -> Phase {
        self.phase
    }

    pub const fn number(&self) -> u32 {
        self.number
    }

    pub const fn revision(&self) -> i64 {
        self.revision
    }

    pub const fn has_been_ready(&self) -> bool {
        self.has_been_ready
    }

    pub const fn unload(&mut self) {
        self.phase = Phase::Unloaded;
        self.number = self.number.wrapping_add(1);
    }

    /// Starts a load and returns its number, or returns `None` if the tracker needs no load.
    pub fn start(&mut self) -> Option<u32> {
        (self.phase == Phase::Unloaded).then(|| {
            self.phase = Phase::Loading;
            self.number
        })
    }

    /// Records the progress with which a load begins, and queues the spare bars for that load.
    pub fn read_progress(&mut self, stored: &Progress) {
        self.changed = stored.changed.unwrap_or_default();
        let mut spare = std::mem::take(&mut self.spare);
        // A later revision brings corrections, which the spare bars must not undo.
        if stored.revision > self.revision {
            spare.retain(|bar| !self.changed.contains(bar.candle.minute()));
        }
        self.waiting.splice(..0, spare);
        self.revision = stored.revision;
        self.is_requested = stored.rebuild_from.is_some() || stored.changed.is_some();
    }

    /// Returns whether the change note at the start of this load covers `minute`. A note is a
    /// single span, so it can include unchanged minutes between the changed minutes.
    pub fn is_changed(&self, minute: Minute) -> bool {
        self.changed.contains(minute)
    }

    /// Moves to `revision` without a load. Its changes must not touch any bar that is in use.
    pub const fn adopt(&mut self, revision: i64) {
        self.revision = revision;
    }

    /// Ends the load. Returns the loaded revision if the store has to be told about it, because the
    /// load answers a rebuild request or a change note.
    pub fn finish(&mut self) -> Option<i64> {
        self.phase = Phase::Ready;
        self.has_been_ready = true;
        self.lost_from = None;
        self.waiting.shrink_to_fit();
        self.is_requested.then_some(self.revision)
    }

    pub const fn has_room(&self) -> bool {
        self.waiting.len() < MAX_WAITING
    }

    pub fn hold(&mut self, bars: impl IntoIterator<Item = ReceivedBar>) {
        self.waiting.extend(bars);
    }

    /// Records that the database may have lost the writes made from `since` on.
    pub fn suspect_loss(&mut self, since: Minute) {
        self.lost_from = Some(self.lost_from.map_or(since, |it| it.min(since)));
    }

    pub const fn lost_from(&self) -> Option<Minute> {
        self.lost_from
    }

    /// Returns whether a checkpoint may replace the bars before `until`. It may not if one of those
    /// bars may have been lost, or if a waiting bar lies before `until`.
    pub fn may_skip(&self, until: Minute) -> bool {
        self.lost_from.is_none_or(|since| since >= until)
            && self.waiting.iter().all(|bar| bar.candle.minute() >= until)
    }

    pub fn keep_spare(&mut self, bars: impl Iterator<Item = ReceivedBar>) {
        self.spare.extend(bars);
    }

    /// Removes and returns the waiting bars before `until`, or all waiting bars if `until` is
    /// `None`.
    pub fn take_waiting(&mut self, until: Option<Minute>) -> Vec<ReceivedBar> {
        let is_due = |bar: &mut ReceivedBar| until.is_none_or(|until| bar.candle.minute() < until);
        self.waiting.extract_if(.., is_due).collect()
    }
}
