//! Stores a feed's trackers by id and by symbol, and records which trackers have changed.

use std::ops::Range;

use rustc_hash::FxHashMap;
use vwapd_core::market::Symbol;

use super::queue::IndexQueue;
use super::tracker::SymbolTracker;

/// The trackers of a feed. A tracker's id is its index in `trackers`. Ids are never reused, so the
/// id of a removed tracker finds nothing.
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

    /// Returns every id that has been assigned, including the ids of removed trackers.
    pub fn all_ids(&self) -> Range<usize> {
        0..self.trackers.len()
    }

    pub fn id(&self, symbol: &str) -> Option<usize> {
        self.ids.get(symbol).copied()
    }

    /// Returns the ids of the trackers whose subscription is on this connection.
    pub fn ids_on(&self, connection: usize) -> Vec<usize> {
        let is_on =
            |id: &usize| self.get(*id).is_some_and(|it| it.connection() == Some(connection));
        self.all_ids().filter(is_on).collect()
    }

    pub fn get(&self, id: usize) -> Option<&SymbolTracker> {
        self.trackers.get(id)?.as_deref()
    }

    /// Returns the tracker without marking it as changed. Use this only for a change after which
    /// the tracker's rows and requests need no update.
    pub fn get_mut(&mut self, id: usize) -> Option<&mut SymbolTracker> {
        self.trackers.get_mut(id)?.as_deref_mut()
    }

    /// Returns the tracker and marks it as changed, so that [`Self::next_changed`] will return it.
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

    /// Returns the next tracker that is marked as changed, and clears its mark.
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
