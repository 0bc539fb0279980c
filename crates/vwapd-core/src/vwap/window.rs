//! A sliding window that never subtracts, so it cannot drift and a huge bar leaves no residue.
//!
//! Bars fill a block of `period`. The window is the newest bars of the previous block, whose totals
//! were prepared when it filled, plus all of the current block: amortised O(1) a bar.

use serde::{Deserialize, Serialize};

/// Totals that can be joined.
pub trait WindowSummary: Copy {
    const EMPTY: Self;
    fn of(entry: &WindowEntry) -> Self;
    fn join(&self, newer: &Self) -> Self;
}

/// What the window keeps of a bar.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "[f64; 3]", into = "[f64; 3]")]
pub struct WindowEntry {
    pub price: f64,
    pub volume: f64,
    pub close: f64,
}

impl From<[f64; 3]> for WindowEntry {
    fn from([price, volume, close]: [f64; 3]) -> Self {
        Self { price, volume, close }
    }
}

impl From<WindowEntry> for [f64; 3] {
    fn from(entry: WindowEntry) -> Self {
        [entry.price, entry.volume, entry.close]
    }
}

/// The window's entries of the previous block and of the current one, oldest first.
#[derive(Serialize, Deserialize)]
pub struct WindowSnapshot(Vec<WindowEntry>, Vec<WindowEntry>);

#[derive(Clone, Debug)]
pub struct Window<S> {
    period: usize,
    /// The current block's entries, then those of the previous block that are still in the window.
    entries: Vec<WindowEntry>,
    /// `earlier[n]` sums the newest `n` bars of the previous block.
    earlier: Vec<S>,
    current: S,
    /// Bars in the current block.
    filled: usize,
    /// Bars in the window.
    held: usize,
}

impl<S: WindowSummary> Window<S> {
    pub fn new(period: usize) -> Self {
        Self { period, entries: vec![], earlier: vec![], current: S::EMPTY, filled: 0, held: 0 }
    }

    pub const fn period(&self) -> usize {
        self.period
    }

    #[inline]
    pub fn push(&mut self, entry: WindowEntry) {
        if self.filled == self.period {
            self.start_block();
        }
        match self.entries.get_mut(self.filled) {
            Some(slot) => *slot = entry,
            None => self.entries.push(entry),
        }
        self.filled += 1;
        self.held = self.period.min(self.held + 1);
        self.current = self.current.join(&S::of(&entry));
    }

    /// [`push`](Self::push) for each row of prices, volumes and closes. Its output is `value` of the
    /// totals, or NaN until the window is full.
    #[inline]
    pub fn extend(&mut self, columns: [&[f64]; 3], outputs: &mut [f64], value: impl Fn(S) -> f64) {
        let [prices, volumes, closes] = columns.map(|column| &column[..outputs.len()]);
        let entry = |row: usize| WindowEntry {
            price: prices[row],
            volume: volumes[row],
            close: closes[row],
        };
        let mut row = 0;
        while row < outputs.len() && (self.held < self.period || self.earlier.is_empty()) {
            self.push(entry(row));
            outputs[row] = self.total().map_or(f64::NAN, &value);
            row += 1;
        }
        // A full window needs none of `push`'s tests until the end of its block.
        while row < outputs.len() {
            if self.filled == self.period {
                self.start_block();
            }
            let count = (self.period - self.filled).min(outputs.len() - row);
            let earlier = self.earlier[..self.period - self.filled].iter().rev();
            let mut current = self.current;
            for ((row, slot), earlier) in
                (row..row + count).zip(&mut self.entries[self.filled..]).zip(earlier)
            {
                *slot = entry(row);
                current = current.join(&S::of(slot));
                outputs[row] = value(earlier.join(&current));
            }
            self.current = current;
            self.filled += count;
            row += count;
        }
    }

    /// The totals of the window, once it is full.
    #[inline]
    pub fn total(&self) -> Option<S> {
        let earlier = self.earlier.get(self.period - self.filled).copied().unwrap_or(S::EMPTY);
        (self.held == self.period).then(|| earlier.join(&self.current))
    }

    /// Starts a block here. Rounding depends on where blocks start, so two windows that are
    /// aligned at the same bar agree to the bit from then on, whenever each began.
    pub fn align(&mut self) {
        let Some(&filler) = self.entries.first() else { return };
        // Slots of a window that is not full yet are never read.
        self.entries.resize(self.period, filler);
        self.entries.rotate_left(self.filled);
        self.start_block();
    }

    /// The same window with other totals, as if they had been kept all along.
    pub fn summarised<T: WindowSummary>(&self) -> Window<T> {
        let mut window =
            Window { entries: self.entries.clone(), held: self.held, ..Window::new(self.period) };
        if !self.earlier.is_empty() {
            window.start_block();
        }
        let block = self.entries[..self.filled].iter();
        window.current = block.fold(T::EMPTY, |total, entry| total.join(&T::of(entry)));
        window.filled = self.filled;
        window
    }

    pub fn snapshot(&self) -> WindowSnapshot {
        let (current, previous) = self.entries.split_at(self.filled);
        let still_held = &previous[previous.len() - (self.held - self.filled)..];
        WindowSnapshot(still_held.to_vec(), current.to_vec())
    }

    /// Fills an empty window.
    pub fn restore(&mut self, WindowSnapshot(previous, current): WindowSnapshot) {
        previous.into_iter().for_each(|entry| self.push(entry));
        self.align();
        current.into_iter().for_each(|entry| self.push(entry));
    }

    fn start_block(&mut self) {
        self.earlier.resize(self.period + 1, S::EMPTY);
        let mut total = S::EMPTY;
        for (slot, entry) in self.earlier[1..].iter_mut().zip(self.entries.iter().rev()) {
            total = S::of(entry).join(&total);
            *slot = total;
        }
        self.current = S::EMPTY;
        self.filled = 0;
    }
}
