//! What the store records of a symbol beside its bars and rows.

use vwapd_core::indicator::SavedAnchor;
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::Origin;

/// What is stored of a symbol beside its bars and rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    pub origin: Option<Origin>,
    /// Rises whenever something other than the daemon's stream changes bars, or an anchor changes.
    pub revision: i64,
    /// As last written in [`super::Batch::resume`].
    pub resume_from: Option<Minute>,
    /// The sessions that end at or before this minute have been compared with the venue.
    pub audited_until: Option<Minute>,
    /// The oldest minute of the open [`super::Edit::RequestRebuild`]s.
    pub rebuild_from: Option<Minute>,
    /// By name.
    pub anchors: Vec<SavedAnchor>,
    /// The saved anchors last changed in the session of this minute.
    pub anchored_at: Option<Minute>,
    /// All of the open [`super::Edit::NoteChange`]s lie in this span.
    pub changed: Option<Span>,
}

impl Progress {
    /// Whether a value that was calculated from these minutes at an earlier revision may be wrong now.
    pub fn may_have_changed(&self, span: Span) -> bool {
        self.rebuild_from.is_some() || self.changed.is_none_or(|changed| changed.overlaps(span))
    }
}
