//! Whether a tracker has its stored bars, and the bars that wait until it has.

use vwapd_core::market::{Minute, Span};

use super::recent::ReceivedBar;
use crate::batch::Progress;

/// Streamed bars kept during a load. Later ones are left to REST.
const MAX_WAITING: usize = 2000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// Its stored bars have to be read.
    #[default]
    Unloaded,
    Loading,
    Ready,
}

#[derive(Debug, Default)]
pub struct LoadState {
    phase: Phase,
    /// Counts loads from 0, so that a read for an earlier one is ignored.
    number: u32,
    waiting: Vec<ReceivedBar>,
    /// Bars that were stored, in case the database has lost them.
    spare: Vec<ReceivedBar>,
    /// The database may have lost bars from this minute on, even if a checkpoint counts them.
    lost_from: Option<Minute>,
    /// The revision of the stored bars when the load began, and whether the store had a request or a note then.
    revision: i64,
    is_requested: bool,
    /// The minutes of that note.
    changed: Span,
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

    /// Gives the load's number, unless none is due.
    pub fn start(&mut self) -> Option<u32> {
        (self.phase == Phase::Unloaded).then(|| {
            self.phase = Phase::Loading;
            self.number
        })
    }

    pub fn read_progress(&mut self, stored: &Progress) {
        self.changed = stored.changed.unwrap_or_default();
        let mut spare = std::mem::take(&mut self.spare);
        // A later revision has corrections, which the spare bars must not undo.
        if stored.revision > self.revision {
            spare.retain(|bar| !self.changed.contains(bar.candle.minute()));
        }
        self.waiting.splice(..0, spare);
        self.revision = stored.revision;
        self.is_requested = stored.rebuild_from.is_some() || stored.changed.is_some();
    }

    /// Whether a command has changed this minute, or one near it, since the load before this one.
    pub fn is_changed(&self, minute: Minute) -> bool {
        self.changed.contains(minute)
    }

    /// Goes on with a revision whose changes touch no bar in use.
    pub const fn adopt(&mut self, revision: i64) {
        self.revision = revision;
    }

    /// Gives the revision that was loaded, if that answers a request.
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

    pub fn suspect_loss(&mut self, since: Minute) {
        self.lost_from = Some(self.lost_from.map_or(since, |it| it.min(since)));
    }

    pub const fn lost_from(&self) -> Option<Minute> {
        self.lost_from
    }

    /// Whether the load may leave the bars before `until` unread.
    pub fn may_skip(&self, until: Minute) -> bool {
        self.lost_from.is_none_or(|since| since >= until)
            && self.waiting.iter().all(|bar| bar.candle.minute() >= until)
    }

    pub fn keep_spare(&mut self, bars: impl Iterator<Item = ReceivedBar>) {
        self.spare.extend(bars);
    }

    /// The waiting bars before `until`; with `None`, all of them.
    pub fn take_waiting(&mut self, until: Option<Minute>) -> Vec<ReceivedBar> {
        let is_due = |bar: &mut ReceivedBar| until.is_none_or(|until| bar.candle.minute() < until);
        self.waiting.extract_if(.., is_due).collect()
    }
}
