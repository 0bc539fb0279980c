//! Tells a database that refuses every row from one that refuses a few. Pure.

use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Symbol};

use crate::monitor::FeedStatus;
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

/// Counts the writes that a table beside the rows and bars has refused, and logs each cause once in a while.
#[derive(Default)]
pub struct SideWarnings {
    logged: Vec<(String, Instant)>,
}

impl SideWarnings {
    const LOG_INTERVAL: Duration = Duration::from_mins(10);

    pub fn note(&mut self, status: &FeedStatus, warnings: &[String]) {
        status.counters.writes_refused.inc_by(warnings.len() as u64);
        self.logged.retain(|(_, at)| at.elapsed() < Self::LOG_INTERVAL);
        for warning in warnings {
            if self.logged.iter().all(|(logged, _)| logged != warning) {
                tracing::error!("{warning}; the rows and bars are written");
                self.logged.push((warning.clone(), Instant::now()));
            }
        }
    }
}
