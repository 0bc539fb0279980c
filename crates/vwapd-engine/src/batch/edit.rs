//! Defines the rare changes that a batch can make besides adding bars and rows.

use std::sync::Arc;

use vwapd_core::indicator::Indicator;
use vwapd_core::market::{Candle, Minute, Source, Span};
use vwapd_core::series::Origin;
use vwapd_core::vwap::Session;

use super::Override;

/// A rare change to the stored data of one symbol.
#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// Deletes the bars in the span, because the venue has withdrawn them.
    DeleteBars(Span),
    /// Deletes the indicator's row for the session, because the indicator has no value there.
    DeleteRow(Arc<Indicator>, Session),
    /// Deletes all rows that vwapd wrote and whose timestamp lies in the span.
    DeleteRows(Span),
    /// Sets `complete` to false in the rows that vwapd wrote and whose timestamp lies in the span.
    /// With a name, only the rows of that indicator are marked.
    MarkIncomplete(Span, Option<String>),
    /// Raises the symbol's revision and records a *rebuild request*. The request asks the daemon
    /// that runs the symbol to recalculate from the session of this minute on.
    RequestRebuild(Minute),
    /// Raises the symbol's revision and records a *change note*. The note tells the daemon that
    /// runs the symbol that bars or quiet minutes in the span have changed.
    NoteChange(Span),
    /// Reports that a daemon has taken this revision into account. The store clears the rebuild
    /// request and the change note, unless the symbol has reached a later revision.
    Rebuilt(i64),
    /// Requests a *replay*: a background job recalculates the sessions from this minute on, each
    /// under its own stored definition.
    RequestReplay(Minute),
    /// Reports that the replay request with this number has been carried out.
    Replayed(i64),
    /// Replaces the symbol's origin, and clears its progress and its definitions. Only `forget` sends
    /// this edit, and only when it removes the whole symbol.
    Reset(Option<Origin>),
    /// Saves the anchor with this name and start, or removes the anchor if the start is `None`. The
    /// database then requests a rebuild, and deletes the anchor's row in the newest session that a
    /// daemon has written.
    SetAnchor(String, Option<Minute>),
    /// Adds an override, or replaces the override of the same minute. The store keeps what the
    /// minute held, and records a revision.
    SetOverride(Override),
    /// Removes the minute's override, and puts back what the store has kept behind it.
    RemoveOverride(Minute),
    /// Replaces what the store keeps behind the minute's override with this bar, or with `None` by a
    /// quiet minute. Without an override, nothing changes.
    KeepBehindOverride(Minute, Option<(Candle, Source)>),
    /// Stores the bar or the quiet mark of the minute's override again, after retention has removed it.
    RestoreOverride(Minute),
}
