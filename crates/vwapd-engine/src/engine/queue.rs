//! Provides a queue of tracker ids without duplicates.

use std::collections::VecDeque;

/// A first-in, first-out queue of ids. Pushing an id that is already queued has no effect.
#[derive(Debug, Default)]
pub struct IndexQueue {
    order: VecDeque<usize>,
    is_queued: Vec<bool>,
}

impl IndexQueue {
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
