//! Collects the results that the engine returns to its caller after each round of input.

use std::sync::Arc;

use vwapd_core::market::{Minute, Symbol};
use vwapd_core::series::Origin;

use crate::batch::Batch;
use crate::crossing::Watch;

/// The maximum number of warnings in one [`Output`], so that a flood of bad bars cannot flood the
/// log.
const MAX_WARNINGS: usize = 8;

/// Everything that the engine has produced since the last [`crate::Engine::take_output`].
#[derive(Debug, Default)]
pub struct Output {
    /// The changes to commit, after those of all earlier outputs.
    pub batch: Batch,
    pub stalls: Vec<Stall>,
    /// The symbols that the engine has dropped as foreign, in the venue's spelling, each with the
    /// origin of its stored bars. A symbol is *foreign* if the feed's origin may not join that
    /// stored origin; see [`Origin::may_join`].
    pub foreign: Vec<(Symbol, Origin)>,
    pub stats: Stats,
    /// The symbol, in the venue's spelling, and the minute of each streamed bar with an anomalous
    /// price.
    pub anomalies: Vec<(Symbol, Minute)>,
    /// Messages to log, each with its symbol in the venue's spelling.
    pub warnings: Vec<(Symbol, String)>,
    /// For each watch, the number of crossings that were found too late to be sent.
    pub old_events: Vec<(Arc<Watch>, u64)>,
}

impl Output {
    pub(super) fn count_old_event(&mut self, watch: &Arc<Watch>) {
        match self.old_events.iter_mut().find(|(it, _)| Arc::ptr_eq(it, watch)) {
            Some((_, count)) => *count += 1,
            None => self.old_events.push((watch.clone(), 1)),
        }
    }

    pub(super) fn warn(&mut self, symbol: &Symbol, text: std::fmt::Arguments) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push((symbol.clone(), text.to_string()));
        }
    }
}

/// A *stall*: REST has returned bars with trades that a live subscription should have sent and did
/// not. The caller uses the report to decide whether to subscribe or connect again.
#[derive(Clone, Debug, PartialEq)]
pub struct Stall {
    pub connection: usize,
    pub symbol: Symbol,
    /// The minute of the last bar that the stream missed.
    pub minute: Minute,
    /// Whether the stream has missed several bars in a row, which one lost frame cannot explain.
    pub is_repeated: bool,
}

/// Counts of bars by what the engine did with them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Streamed final bars for a minute that had no final bar.
    pub new: u64,
    /// Streamed bars that equal the final bar of their minute.
    pub duplicate: u64,
    /// Streamed bars that replaced a different final bar.
    pub corrected: u64,
    /// Final bars that REST returned for the requested minutes.
    pub backfilled: u64,
    /// Streamed bars that were refused for their values or their time.
    pub invalid: u64,
    /// Streamed bars that failed the anomaly check.
    pub suspect: u64,
    /// Streamed bars that were ignored because they lie before the floor.
    pub too_old: u64,
    /// Bars that were read from the store.
    pub loaded: u64,
}
