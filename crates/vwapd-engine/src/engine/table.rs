//! A feed's trackers, by number and by symbol, and which of them have changed.

use std::ops::Range;

use rustc_hash::FxHashMap;
use vwapd_core::market::Symbol;

use super::queue::IndexQueue;
use super::tracker::SymbolTracker;

/// Numbers are never reused, so one that outlives its tracker finds nothing.
#[derive(Debug, Default)]
pub struct SymbolTable {
    trackers: Vec<Option<Box<SymbolTracker>>>,
    ids: FxHashMap<Symbol, usize>,
    changed: IndexQueue,
}

impl SymbolTable {
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn all_ids(&self) -> Range<usize> {
        0..self.trackers.len()
    }

    pub fn id(&self, symbol: &str) -> Option<usize> {
        self.ids.get(symbol).copied()
    }

    /// The trackers whose subscription is on this connection.
    pub fn ids_on(&self, connection: usize) -> Vec<usize> {
        let is_on =
            |id: &usize| self.get(*id).is_some_and(|it| it.connection() == Some(connection));
        self.all_ids().filter(is_on).collect()
    }

    pub fn get(&self, id: usize) -> Option<&SymbolTracker> {
        self.trackers.get(id)?.as_deref()
    }

    /// For a change that needs no new look at the tracker's rows and gaps.
    pub fn get_mut(&mut self, id: usize) -> Option<&mut SymbolTracker> {
        self.trackers.get_mut(id)?.as_deref_mut()
    }

    /// The tracker, which [`Self::next_changed`] will give again.
    pub fn change(&mut self, id: usize) -> Option<&mut SymbolTracker> {
        self.changed.push(id);
        self.get_mut(id)
    }

    pub fn change_each(
        &mut self,
        ids: impl IntoIterator<Item = usize>,
        act: impl Fn(&mut SymbolTracker),
    ) {
        ids.into_iter().for_each(|id| self.change(id).into_iter().for_each(&act));
    }

    pub fn next_changed(&mut self) -> Option<(usize, &mut SymbolTracker)> {
        let id =
            std::iter::from_fn(|| self.changed.pop()).find(|id| self.trackers[*id].is_some())?;
        Some((id, self.get_mut(id)?))
    }

    pub fn iter(&self) -> impl Iterator<Item = &SymbolTracker> {
        self.trackers.iter().flatten().map(Box::as_ref)
    }

    pub fn add(&mut self, tracker: SymbolTracker) -> usize {
        self.ids.insert(tracker.symbol().clone(), self.trackers.len());
        self.trackers.push(Some(Box::new(tracker)));
        self.trackers.len() - 1
    }

    pub fn remove(&mut self, symbol: &str) -> Option<Box<SymbolTracker>> {
        self.trackers[self.ids.remove(symbol)?].take()
    }
}
