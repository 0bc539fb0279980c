//! What the engine has to say after some input.

use std::sync::Arc;

use vwapd_core::market::{Minute, Symbol};
use vwapd_core::series::Origin;

use crate::batch::Batch;
use crate::crossing::Watch;

/// Warnings kept between two takings, so that a flood of bad bars is no flood of logs.
const MAX_WARNINGS: usize = 8;

#[derive(Debug, Default)]
pub struct Output {
    pub batch: Batch,
    pub stalls: Vec<Stall>,
    /// Symbols that the engine has dropped, because their stored bars are of this other origin.
    pub foreign: Vec<(Symbol, Origin)>,
    pub stats: Stats,
    pub warnings: Vec<(Symbol, String)>,
    /// How many crossings were found too late for each webhook.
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

/// REST has bars that a live subscription did not send, the last of them at `minute`.
#[derive(Clone, Debug, PartialEq)]
pub struct Stall {
    pub connection: usize,
    pub symbol: Symbol,
    pub minute: Minute,
    /// More than one in a row, so no single frame was lost.
    pub is_repeated: bool,
}

/// Bars by outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub new: u64,
    pub duplicate: u64,
    pub corrected: u64,
    pub backfilled: u64,
    pub invalid: u64,
    pub suspect: u64,
    pub too_old: u64,
    /// Read from the store.
    pub loaded: u64,
}
