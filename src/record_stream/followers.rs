//! This file holds the table of symbols and their followers, and the queue of the stale followers.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use vwapd_core::market::{Minute, Span, Symbol, Time};

use super::follower::{Follower, Staleness};
use super::places::Places;

/// A symbol's index in [`Followers`]. A symbol keeps its slot for as long as the hub runs.
pub type SymbolSlot = usize;

#[derive(Default)]
pub struct Followers {
    /// The slot of every symbol that has been seen, whether or not it is followed.
    slots: FxHashMap<Symbol, SymbolSlot>,
    followers: Vec<Option<Box<Follower>>>,
    /// The stale followers, in the order in which they are loaded.
    stale: BTreeSet<(Option<Time>, SymbolSlot)>,
    /// The time before which every change has been sent or has made its follower stale.
    pub noticed_until: Option<Time>,
}

impl Followers {
    pub fn slot(&self, symbol: &str) -> Option<SymbolSlot> {
        self.slots.get(symbol).copied()
    }

    /// Gives a slot to a symbol that has none.
    pub fn add_symbol(&mut self, symbol: Symbol) -> SymbolSlot {
        self.slots.insert(symbol, self.followers.len());
        self.followers.push(None);
        self.followers.len() - 1
    }

    pub fn symbols(&self) -> impl Iterator<Item = (&Symbol, SymbolSlot)> {
        self.slots.iter().map(|(symbol, slot)| (symbol, *slot))
    }

    pub fn get(&self, slot: SymbolSlot) -> Option<&Follower> {
        self.followers.get(slot)?.as_deref()
    }

    pub fn get_mut(&mut self, slot: SymbolSlot) -> Option<&mut Follower> {
        self.followers.get_mut(slot)?.as_deref_mut()
    }

    /// Returns the follower of a symbol, and creates it if there is none.
    pub fn follow(&mut self, slot: SymbolSlot, symbol: &Symbol, places: &Places) -> &mut Follower {
        let new = || Box::new(Follower::new(symbol.clone(), places.find(symbol)));
        self.followers[slot].get_or_insert_with(new)
    }

    pub fn iter(&self) -> impl Iterator<Item = (SymbolSlot, &Follower)> {
        self.followers.iter().enumerate().filter_map(|(slot, it)| Some((slot, it.as_deref()?)))
    }

    pub fn followed_slots(&self) -> Vec<SymbolSlot> {
        self.iter().map(|(slot, _)| slot).collect()
    }

    pub fn remove(&mut self, slot: SymbolSlot) {
        self.take_staleness(slot);
        self.followers[slot] = None;
    }

    /// Has a symbol loaded again from the session of `from` on.
    pub fn mark_stale(&mut self, slot: SymbolSlot, from: Minute) {
        self.restore_staleness(slot, Staleness { from, watermark: self.noticed_until });
    }

    pub fn mark_all_stale(&mut self) {
        for slot in self.followed_slots() {
            self.mark_stale(slot, Span::ALL_TIME.start);
        }
    }

    /// Makes a follower at least as stale as it was before [`Self::take_staleness`].
    pub fn restore_staleness(&mut self, slot: SymbolSlot, mut stale: Staleness) {
        if let Some(other) = self.take_staleness(slot) {
            stale.from = stale.from.min(other.from);
            stale.watermark = stale.watermark.min(other.watermark);
        }
        let Some(follower) = self.get_mut(slot) else { return };
        follower.stale = Some(stale);
        self.stale.insert((stale.watermark, slot));
    }

    pub fn take_staleness(&mut self, slot: SymbolSlot) -> Option<Staleness> {
        let stale = self.get_mut(slot)?.stale.take()?;
        self.stale.remove(&(stale.watermark, slot));
        Some(stale)
    }

    /// Returns the stale followers, beginning with those that have waited longest.
    pub fn stale_slots(&self) -> impl Iterator<Item = SymbolSlot> {
        self.stale.iter().map(|(_, slot)| *slot)
    }

    /// Returns the time before which every change has been sent, apart from the changes that the
    /// load under way will send.
    pub fn watermark(&self) -> Option<Time> {
        self.stale.first().map_or(self.noticed_until, |(watermark, _)| *watermark)
    }
}
