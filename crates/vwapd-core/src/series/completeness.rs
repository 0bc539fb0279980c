//! The one rule that decides whether a value is complete.
//!
//! The engine's rows, replays of history, composites, crossings and the HTTP API all ask
//! [`is_complete`]. The SQL function `vwapd_between` has the only other copy of the rule, and the
//! test `vwapd_between_follows_the_rule_for_complete_in_timescale` holds the copy to this one.
//!
//! Other code may mark a stored row incomplete when the row's bars change or its daemon is gone.
//! Such a mark only withdraws a claim: no code makes a value complete without asking here.

use crate::market::{Minute, MinuteSet, Span};

/// Whether some minute that counts as known may be wrong, although nobody can say which.
///
/// A daemon that doubts a minute knows which, and takes that minute out of its known minutes. A
/// reader of the store sees only that the daemon's row is incomplete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    /// The known minutes can be trusted.
    None,
    /// Any of the known minutes may be the wrong one.
    Unlocated,
}

impl Doubt {
    /// Returns the doubt that a daemon's stored row casts on the minutes of its session.
    pub const fn of_row(is_row_complete: bool) -> Self {
        if is_row_complete { Self::None } else { Self::Unlocated }
    }
}

/// Returns whether a value is complete: every minute that it `covers` before `until` is `known`,
/// and no `doubt` lies on those minutes.
///
/// `until` is the first minute that need not be known yet. That is the present for an open value,
/// and the value's own end for a value as of some past bar.
#[inline]
pub fn is_complete(known: &MinuteSet, doubt: Doubt, covers: Span, until: Minute) -> bool {
    doubt == Doubt::None && known.first_absent_from(covers.start) >= covers.end.min(until)
}
