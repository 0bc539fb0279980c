//! What a replay is asked to do. `replay` carries it out, and `reconcile` judges each session by it.

use std::sync::Arc;

use vwapd_core::market::{Minute, Span};
use vwapd_core::series::SeriesChanges;
use vwapd_engine::crossing::Watch;

use super::plan::HistoryPlan;

#[derive(Clone, Copy)]
pub enum Mode<'a> {
    /// Writes the rows that differ, here and in the later sessions that depend on these.
    Write,
    /// Lists the rows that differ, and takes an open session only as far as its stored rows go.
    Compare { follows_dependents: bool },
    /// For a daemon, whose engine has the later sessions: writes the rows that differ, and queues
    /// the young crossings for these webhooks.
    Mend(&'a [Arc<Watch>]),
}

impl Mode<'_> {
    pub const fn writes(self) -> bool {
        !matches!(self, Self::Compare { .. })
    }

    pub const fn follows_dependents(self) -> bool {
        matches!(self, Self::Write | Self::Compare { follows_dependents: true })
    }
}

#[derive(Clone, Copy)]
pub struct Replay<'a> {
    pub plan: &'a HistoryPlan,
    /// The job is about the sessions whose last minute lies here. They must have a definition.
    pub sessions: Span,
    /// The oldest minute whose bar may have changed. Sessions before those asked for get no new rows.
    pub changed_from: Minute,
    /// Laid over the stored bars.
    pub changes: &'a SeriesChanges,
    /// The first minute that has not finished. A row is complete only if it lacks nothing before this.
    pub now: Minute,
    pub mode: Mode<'a>,
}
