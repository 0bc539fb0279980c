//! This file defines the *minute notes*, which record what was believed about some minutes at an
//! earlier time.
//!
//! A bar's `known_at` and its revisions show which bars were stored at any moment. They do not show
//! which minutes a daemon doubted or presumed, or since when a quiet minute has been known. The
//! notes hold only those exceptions, so a healthy feed writes none.

use super::Moment;
use crate::market::{Minute, MinuteSet, Span, Time};

/// A note on a run of one symbol's minutes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MinuteNote {
    pub kind: NoteKind,
    pub span: Span,
    /// The time of the write that stored the note.
    pub noted_at: Time,
    /// The time of the write that ended a note of the kind [`NoteKind::Missing`].
    pub ended_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoteKind {
    /// The symbol's daemon lacked or doubted the minutes, from `noted_at` until `ended_at`.
    Missing,
    /// The minutes counted as quiet, until they turned out to have a bar or fell into doubt.
    Quiet,
    /// The minutes were missing from the store until `noted_at`, when a write of history filled
    /// some or all of them. No daemon published the bars of that write as they came.
    Filled,
}

impl NoteKind {
    pub const ALL: [Self; 3] = [Self::Missing, Self::Quiet, Self::Filled];

    /// Returns the name under which the database stores the kind.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::Quiet => "quiet",
            Self::Filled => "filled",
        }
    }
}

/// What the notes say about one moment, from the point of view of one session's records.
#[derive(Clone, Debug)]
pub struct Beliefs {
    pub moment: Moment,
    /// The minutes that a write of history filled at the moment.
    filled: MinuteSet,
    /// The minutes that the symbol's daemon lacked or doubted at the moment.
    missing: MinuteSet,
    /// The minutes that a write of history filled after the moment.
    filled_later: MinuteSet,
}

impl Beliefs {
    /// `notes` are those of the symbol, or of all members of a composite. `start` is the first minute
    /// of the session.
    pub fn at(notes: &[MinuteNote], moment: Moment, start: Minute) -> Self {
        let minutes = |kind: NoteKind, holds: &dyn Fn(&MinuteNote) -> bool| -> MinuteSet {
            let chosen = notes.iter().filter(|note| note.kind == kind && holds(note));
            let mut minutes: MinuteSet = chosen.map(|note| note.span).collect();
            // A value that reaches back to an earlier run also covers the last run before the session.
            let last_before = minutes.spans().iter().rfind(|run| run.start < start);
            minutes.remove_before(last_before.map_or(start, |run| run.start));
            minutes
        };
        let is_open = |note: &MinuteNote| {
            Some(note.noted_at) <= moment && note.ended_at.is_none_or(|end| moment < Some(end))
        };
        Self {
            moment,
            filled: minutes(NoteKind::Filled, &|note| Some(note.noted_at) == moment),
            missing: minutes(NoteKind::Missing, &is_open),
            filled_later: minutes(NoteKind::Filled, &|note| Some(note.noted_at) > moment),
        }
    }

    /// Returns the minutes that were not known when the bar of the minute `bar` was stored at the
    /// moment, even if they had a bar then or are quiet now.
    ///
    /// A daemon published its own bars with its own knowledge. A bar of history was stored with only
    /// the knowledge of the store.
    pub(super) fn unknown_for(&self, bar: Minute) -> &MinuteSet {
        let is_history = self.moment.is_none() || self.filled.contains(bar);
        if is_history { &self.filled_later } else { &self.missing }
    }
}
