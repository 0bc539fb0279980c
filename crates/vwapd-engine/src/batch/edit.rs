//! The rare changes that a batch can make beside adding bars and rows.

use std::sync::Arc;

use vwapd_core::indicator::Indicator;
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::Origin;
use vwapd_core::vwap::Session;

/// A rare change to what is stored of one symbol.
#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// The venue has withdrawn these bars.
    DeleteBars(Span),
    /// The session has no value of this indicator any more.
    DeleteRow(Arc<Indicator>, Session),
    /// Deletes all of our rows that are stamped in the span.
    DeleteRows(Span),
    /// Sets `complete` to false in our rows that are stamped in the span: those of this type, or all.
    MarkIncomplete(Span, Option<String>),
    /// Raises the symbol's revision, and asks the daemon that runs it to calculate again from this minute's session.
    RequestRebuild(Minute),
    /// Raises the symbol's revision, and tells its daemon that bars or quiet minutes in the span have changed.
    NoteChange(Span),
    /// A daemon has taken in this revision. That ends the request and the note, unless a later revision has come.
    Rebuilt(i64),
    /// Asks for the sessions from this minute on to be calculated under their own definitions.
    RequestReplay(Minute),
    /// The request with this number has been carried out.
    Replayed(i64),
    /// Replaces the symbol's origin, and clears its progress and its definitions.
    Reset(Option<Origin>),
    /// Saves the anchor of this name, or with `None` removes it. The database then requests a
    /// rebuild, and deletes the anchor's row of a daemon's newest session.
    SetAnchor(String, Option<Minute>),
}
