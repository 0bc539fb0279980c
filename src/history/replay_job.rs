//! Describes what a replay is to do. `replay` carries the description out, and `reconcile` consults
//! it to judge each session.

use std::sync::Arc;

use vwapd_core::market::{Minute, Span};
use vwapd_core::series::SeriesChanges;
use vwapd_engine::crossing::Watch;

use super::plan::HistoryPlan;

/// What a replay does about the rows that differ.
#[derive(Clone, Copy)]
pub enum Mode<'a> {
    /// Corrects the rows, both in the job's sessions and in the later sessions that depend on them.
    Write,
    /// Lists the rows and writes nothing. An open session is compared only up to its newest stored
    /// row.
    Compare { follows_dependents: bool },
    /// Corrects the rows for a daemon's mend, and queues events for the crossings that are recent
    /// enough for these webhooks. Later sessions are left to the daemon's engine.
    Mend(&'a [Arc<Watch>]),
}

impl Mode<'_> {
    pub const fn writes(self) -> bool {
        !matches!(self, Self::Compare { .. })
    }

    /// Whether the replay continues into the *dependents*: the later sessions whose anchors or
    /// windows reach back into the job's sessions.
    pub const fn follows_dependents(self) -> bool {
        matches!(self, Self::Write | Self::Compare { follows_dependents: true })
    }
}

/// A *replay* calculates a symbol's sessions again from its stored bars, each session under its own
/// definition, and compares the results with the stored rows.
#[derive(Clone, Copy)]
pub struct Replay<'a> {
    pub plan: &'a HistoryPlan,
    /// The job's sessions, which are those whose last minute lies in this span. Each must have a
    /// definition.
    pub sessions: Span,
    /// The oldest minute whose bar may have changed, which is where the replay starts. In sessions
    /// before `sessions`, it corrects the existing rows but adds none.
    pub changed_from: Minute,
    /// The changes that are applied on top of the stored bars as they are read. The revised minutes
    /// also show which stored rows may be wrong.
    pub changes: &'a SeriesChanges,
    /// The first minute that has not finished. A row is complete only if no minute that it covers
    /// before this minute is missing.
    pub now: Minute,
    pub mode: Mode<'a>,
}
