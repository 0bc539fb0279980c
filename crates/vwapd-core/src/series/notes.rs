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

/// Returns the minutes that were not known when the bar of the minute `bar` was first stored, at
/// `known_at`, even if they had a bar then or are quiet now.
///
/// A daemon published its own bars with its own knowledge, which the notes of missing minutes
/// hold. A bar of history was stored with only the knowledge of the store.
pub(super) fn unknown_at(notes: &[MinuteNote], bar: Minute, known_at: Moment) -> MinuteSet {
    let of_kind = |kind| notes.iter().filter(move |note| note.kind == kind);
    let has_filled_bar =
        |note: &MinuteNote| Some(note.noted_at) == known_at && note.span.contains(bar);
    match known_at.filter(|_| !of_kind(NoteKind::Filled).any(has_filled_bar)) {
        Some(time) => of_kind(NoteKind::Missing)
            .filter(|note| note.noted_at <= time && note.ended_at.is_none_or(|end| time < end))
            .map(|note| note.span)
            .collect(),
        None => of_kind(NoteKind::Filled)
            .filter(|note| Some(note.noted_at) > known_at)
            .map(|note| note.span)
            .collect(),
    }
}
