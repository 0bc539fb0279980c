//! Decides when a tracker saves a checkpoint, and whether a load may start from a checkpoint.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::{Minute, Span};

use super::extent::Extent;
use crate::checkpoint::{CheckpointState, with_window};

/// The number of minutes between two checkpoints of a symbol. A restart reads up to this many
/// minutes of bars in addition to the recent bars.
const INTERVAL_MINUTES: i64 = 10;

#[derive(Debug, Default)]
pub struct CheckpointSchedule {
    /// An offset derived from the symbol's name, which spreads the symbols' checkpoints over the
    /// minutes of an interval.
    phase: i64,
    /// The end of the last checkpoint that was restored or became due since the load began.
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

    /// Returns whether a checkpoint that ends at `until` is due, which is true once in each
    /// interval.
    pub fn take_turn(&mut self, until: Minute) -> bool {
        let interval = |minute: Minute| (minute.0 + self.phase).div_euclid(INTERVAL_MINUTES);
        let is_due = self.last.is_none_or(|last| interval(last) < interval(until));
        if is_due {
            self.last = Some(until);
        }
        is_due
    }
}

/// Returns the span for a checkpoint of `totals`: the `needed` minutes, extended back to the oldest
/// bar of the rolling windows. Returns `None` if `totals` cannot replace those minutes in a load.
pub fn span_to_save(
    vwap: &VwapSettings,
    extent: &Extent,
    totals: &Calculator,
    needed: Span,
) -> Option<Span> {
    let resume = extent.resume()?;
    let span = with_window(needed, totals);
    // A load never looks further back than the longest lookback for the bars of a window.
    let [.., lookback] = vwap.warm_up_lookbacks();
    let is_followed = span.start >= extent.oldest().max(vwap.oldest_needed(resume, lookback));
    // Folding a bar of the next session discards the totals of the session before it, so `totals`
    // must not have moved past the oldest unfinished session.
    let has_all_sessions = totals.session().is_none_or(|it| it.span().start <= resume);
    (is_followed && has_all_sessions && !span.is_empty()).then_some(span)
}

/// Returns whether a checkpoint of `span` holds everything that a load with this `extent` needs
/// from the time before the checkpoint's end.
pub fn serves(span: Span, state: &CheckpointState, extent: &Extent) -> bool {
    Some(state.resume) <= extent.resume()
        && (span.start..=state.confirmed.first_absent_from(span.start)).contains(&extent.oldest())
}
