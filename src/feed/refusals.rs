//! This file distinguishes a database that refuses every row from a database that refuses only a
//! few. It does no I/O.

use rustc_hash::FxHashSet;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Symbol};

use crate::store::WriteOutcome;

/// A record of the refusals since the database last kept a row.
#[derive(Default)]
pub struct Refusals {
    /// The symbols whose rows were in the refused writes.
    symbols: FxHashSet<Symbol>,
    /// The minute of the newest row in the first refused write.
    first_minute: Option<Minute>,
    /// The message to show, once it is clear that every row is refused.
    cause: Option<String>,
}

impl Refusals {
    /// Records the outcome of a write. Returns a message for as long as the database refuses every
    /// row.
    ///
    /// One refused write does not prove that, because a write may hold a single symbol. The proof
    /// is either that all `symbol_count` symbols were refused, or that the refusals have reached a
    /// later minute, by which time other symbols would have had a row.
    pub fn note(
        &mut self,
        sent: &[Row],
        outcome: &WriteOutcome,
        symbol_count: usize,
    ) -> Option<String> {
        let newest = sent.iter().map(Row::minute).max();
        if !outcome.kept.is_empty() {
            *self = Self::default();
        } else if let Some((newest, refusal)) = newest.zip(outcome.refused.first()) {
            self.symbols.extend(sent.iter().map(|row| row.symbol.clone()));
            if newest > *self.first_minute.get_or_insert(newest)
                || self.symbols.len() >= symbol_count
            {
                self.cause = Some(format!("every row is refused, such as {refusal}"));
            }
        }
        self.cause.clone()
    }
}
