//! This file judges the sampled rows of one feed against the market, and counts the results.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use vwapd::internal::mock::Market;
use vwapd_core::market::{Minute, Span, Time};

use super::case::Case;
use crate::rows::{Recipe, Row};

/// Each symbol has a session row and a rolling row.
const ROWS_PER_SYMBOL: usize = 2;
/// A row does not count as complete if it lacks a bar that ended this long ago. Otherwise a daemon
/// that stopped writing would be complete all the time.
const OVERDUE_AFTER: Duration = Duration::from_secs(15);

pub struct Tally {
    market: Market,
    recipe: Recipe,
    session_start: Minute,
    /// The number of samples that have been counted.
    samples: u32,
    /// For each symbol, the number of those samples in which it was complete.
    complete: BTreeMap<String, u32>,
    /// The last row of each symbol and indicator that was compared.
    last_compared: HashMap<(String, String), Row>,
    /// The number of different complete values that were compared.
    pub compared: usize,
    /// A description of each complete value that differs from the from-scratch calculation.
    pub wrong: Vec<String>,
}

impl Tally {
    pub fn new(case: &Case, market: Market) -> Self {
        Self {
            complete: market.symbols().map(|symbol| (symbol.to_string(), 0)).collect(),
            market,
            recipe: case.recipe(),
            session_start: case.session_start(),
            samples: 0,
            last_compared: HashMap::new(),
            compared: 0,
            wrong: vec![],
        }
    }

    pub fn session(&self) -> Span {
        Span::new(self.session_start, self.session_start + 1440)
    }

    /// Compares each new complete row with a from-scratch calculation over the final candles.
    pub fn check_values(&mut self, rows: &[Row]) {
        for row in rows.iter().filter(|row| row.complete) {
            let key = (row.symbol.clone(), row.indicator.clone());
            if self.last_compared.get(&key) == Some(row) {
                continue;
            }
            self.last_compared.insert(key, row.clone());
            self.compared += 1;
            let expected = self.calculate(row);
            if !expected.as_ref().is_some_and(|expected| row.matches(expected)) {
                self.wrong.push(format!("expected {expected:?}, but found {row:?}"));
            }
        }
    }

    /// Returns what `row` should be, given its symbol, indicator and time.
    fn calculate(&self, row: &Row) -> Option<Row> {
        let span = Span::new(Minute(0), Minute::containing(row.time) + 1);
        let bars = Vec::from_iter(self.market.candles(&row.symbol, span));
        let rows = self.recipe.rows(&row.symbol, &bars, self.session_start.start());
        let mut expected = rows.into_iter().find(|it| it.indicator == row.indicator)?;
        // A rolling row can be complete before the session is, so its count of bars may be short.
        if row.indicator != "vwap" {
            expected.bars_in_day = row.bars_in_day;
        }
        Some(expected)
    }

    /// Counts one sample. A symbol is complete if all of its rows are stored, complete and current.
    pub fn count(&mut self, rows: &[Row], now: Time) {
        let mut good_rows: HashMap<&str, usize> = HashMap::new();
        for row in rows.iter().filter(|row| row.complete && !self.is_overdue(row, now)) {
            *good_rows.entry(&row.symbol).or_default() += 1;
        }
        self.samples += 1;
        for (symbol, count) in &mut self.complete {
            if good_rows.get(symbol.as_str()) == Some(&ROWS_PER_SYMBOL) {
                *count += 1;
            }
        }
    }

    fn is_overdue(&self, row: &Row, now: Time) -> bool {
        let after_row = Minute::containing(row.time) + 1;
        let due = Span::new(after_row, Minute::containing(now - OVERDUE_AFTER));
        self.market.candles(&row.symbol, due).next().is_some()
    }

    /// Returns the average over all symbols of the share of samples in which they were complete.
    pub fn complete_percent(&self) -> f64 {
        self.percent(self.complete.values().sum()) / self.complete.len() as f64
    }

    /// Returns the symbol that was complete least often, and its share.
    pub fn worst_symbol(&self) -> (&str, f64) {
        let worst = self.complete.iter().min_by_key(|(_, count)| **count);
        worst.map_or(("none", 0.0), |(symbol, count)| (symbol, self.percent(*count)))
    }

    fn percent(&self, count: u32) -> f64 {
        100.0 * f64::from(count) / f64::from(self.samples)
    }
}
