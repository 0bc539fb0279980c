//! Tells a database that refuses every row from one that refuses a few. Pure.

use rustc_hash::FxHashSet;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Symbol};

use crate::store::WriteOutcome;

/// What has been refused since the database last kept a row.
#[derive(Default)]
pub struct Refusals {
    symbols: FxHashSet<Symbol>,
    first_minute: Option<Minute>,
    cause: Option<String>,
}

impl Refusals {
    /// Gives the cause while no row gets through. A write may hold one symbol alone, so that takes
    /// refusals of all `symbol_count` symbols, or of two minutes, in which others would have had a row.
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
