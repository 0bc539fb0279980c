//! A feed's books, by number and by symbol.

use rustc_hash::FxHashMap;

use super::tracker::{Phase, SymbolTracker};
use crate::market::Symbol;

/// Numbers are never reused, so one that outlives its book finds nothing.
#[derive(Debug, Default)]
pub struct SymbolTable {
    trackers: Vec<Option<Box<SymbolTracker>>>,
    ids: FxHashMap<Symbol, usize>,
    /// How many books there were at the first load.
    originals: Option<usize>,
}

impl SymbolTable {
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn all_ids(&self) -> std::ops::Range<usize> {
        0..self.trackers.len()
    }

    pub fn id(&self, symbol: &str) -> Option<usize> {
        self.ids.get(symbol).copied()
    }

    pub fn get(&self, id: usize) -> Option<&SymbolTracker> {
        self.trackers.get(id)?.as_deref()
    }

    pub fn get_mut(&mut self, id: usize) -> Option<&mut SymbolTracker> {
        self.trackers.get_mut(id)?.as_deref_mut()
    }

    /// The book, if it is still in the load that the ticket was given for.
    pub fn loading(&mut self, (id, generation): (usize, u32)) -> Option<&mut SymbolTracker> {
        self.get_mut(id)
            .filter(|tracker| (tracker.phase, tracker.generation) == (Phase::Loading, generation))
    }

    pub fn iter(&self) -> impl Iterator<Item = &SymbolTracker> {
        self.trackers.iter().flatten().map(Box::as_ref)
    }

    pub fn add(&mut self, tracker: SymbolTracker) -> usize {
        self.ids.insert(tracker.symbol.clone(), self.trackers.len());
        self.trackers.push(Some(Box::new(tracker)));
        self.trackers.len() - 1
    }

    pub fn remove(&mut self, symbol: &str) -> Option<Box<SymbolTracker>> {
        self.trackers[self.ids.remove(symbol)?].take()
    }

    pub fn is_original(&self, id: usize) -> bool {
        self.originals.is_none_or(|count| id < count)
    }

    pub fn close_originals(&mut self) {
        self.originals.get_or_insert(self.trackers.len());
    }
}

/// Book numbers in order of arrival, each at most once.
#[derive(Debug, Default)]
pub struct Queue {
    order: std::collections::VecDeque<usize>,
    is_queued: Vec<bool>,
}

impl Queue {
    pub fn push(&mut self, id: usize) {
        if id >= self.is_queued.len() {
            self.is_queued.resize(id + 1, false);
        }
        if !std::mem::replace(&mut self.is_queued[id], true) {
            self.order.push_back(id);
        }
    }

    pub fn pop(&mut self) -> Option<usize> {
        self.order.pop_front().inspect(|&id| self.is_queued[id] = false)
    }
}
