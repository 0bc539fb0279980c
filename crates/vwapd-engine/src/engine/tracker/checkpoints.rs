//! When a tracker saves its folded totals, and whether a load may start from saved ones.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::{Minute, Span};

use super::extent::Extent;
use crate::checkpoint::{CheckpointState, with_window};

/// A restart reads up to this many minutes of bars beyond the recent ones.
const INTERVAL_MINUTES: i64 = 10;

#[derive(Debug, Default)]
pub struct CheckpointSchedule {
    /// Spreads the symbols over the minutes of an interval.
    phase: i64,
    /// The end of the last one that was restored or due since the load began.
    last: Option<Minute>,
}

impl CheckpointSchedule {
    pub fn new(symbol: &str) -> Self {
        let phase = FxBuildHasher.hash_one(symbol) % INTERVAL_MINUTES as u64;
        Self { phase: phase as i64, last: None }
    }

    pub const fn last(&self) -> Option<Minute> {
        self.last
    }

    pub const fn start_from(&mut self, restored: Option<Minute>) {
        self.last = restored;
    }

    /// Gives true once in each interval.
    pub fn take_turn(&mut self, until: Minute) -> bool {
        let interval = |minute: Minute| (minute.0 + self.phase).div_euclid(INTERVAL_MINUTES);
        let is_due = self.last.is_none_or(|last| interval(last) < interval(until));
        if is_due {
            self.last = Some(until);
        }
        is_due
    }
}

/// The folded minutes that the unfinished sessions need: `needed`, and those of the rolling windows'
/// bars. `None` if `totals` cannot stand for them.
pub fn span_to_save(
    vwap: &VwapSettings,
    extent: &Extent,
    totals: &Calculator,
    needed: Span,
) -> Option<Span> {
    let resume = extent.resume()?;
    let span = with_window(needed, totals);
    // A load looks no further back than this for the bars of a window.
    let [.., lookback] = vwap.warm_up_lookbacks();
    let is_followed = span.start >= extent.oldest().max(vwap.oldest_needed(resume, lookback));
    // The totals of a session are gone once a bar of the next is folded.
    let has_all_sessions = totals.session().is_none_or(|it| it.span().start <= resume);
    (is_followed && has_all_sessions && !span.is_empty()).then_some(span)
}

/// Whether a checkpoint of `span` holds all that a load needs of the time before its end.
pub fn serves(span: Span, state: &CheckpointState, extent: &Extent) -> bool {
    Some(state.resume) <= extent.resume()
        && (span.start..=state.confirmed.first_absent_from(span.start)).contains(&extent.oldest())
}
