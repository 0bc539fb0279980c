//! A queue of tracker numbers.

use std::collections::VecDeque;

/// Numbers in order of arrival, each at most once.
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
