//! Defines what the store records about a symbol besides its bars and rows.

use vwapd_core::indicator::SavedAnchor;
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::series::Origin;

/// A symbol's *progress*: the store's record of how far the work on the symbol has come, and of the
/// changes that its daemon has yet to take into account.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    /// The origin of the symbol's stored bars, if one is recorded.
    pub origin: Option<Origin>,
    /// The symbol's *revision*: a counter that rises whenever something other than the daemon's
    /// stream changes the stored bars, or a saved anchor changes.
    ///
    /// Rows, events and checkpoints carry the revision from which they were calculated. Such an
    /// entry is *outdated* if the store has another revision and [`Self::may_have_changed`] holds
    /// for the entry's minutes. The store leaves out outdated complete rows, events and
    /// checkpoints.
    pub revision: i64,
    /// The symbol's *resume point*: the start of the oldest session whose rows may still change,
    /// where a restart resumes. The sessions from there on are *unfinished*. The value is the last
    /// that was written through [`super::Batch::resume`].
    pub resume_from: Option<Minute>,
    /// The end of the audited time. The sessions that end at or before this minute have been
    /// compared with the venue.
    pub audited_until: Option<Minute>,
    /// The oldest minute that an open [`super::Edit::RequestRebuild`] names.
    pub rebuild_from: Option<Minute>,
    /// The symbol's saved anchors, ordered by name.
    pub anchors: Vec<SavedAnchor>,
    /// A minute of the session in which the saved anchors last changed.
    pub anchored_at: Option<Minute>,
    /// A span that contains the spans of all open [`super::Edit::NoteChange`]s.
    pub changed: Option<Span>,
    /// The minutes that have an [`super::Override`].
    pub overridden: MinuteSet,
}

impl Progress {
    /// Returns whether a value that was calculated from the minutes of `span` at an earlier
    /// revision may be wrong at this revision. Only a change note that lies outside `span`, with no
    /// open rebuild request, rules that out.
    pub fn may_have_changed(&self, span: Span) -> bool {
        self.rebuild_from.is_some() || self.changed.is_none_or(|changed| changed.overlaps(span))
    }
}
