//! This file lists a feed's symbols with their committed rows and their problems. Every symbol that
//! is not complete has a problem.

use vwapd_core::market::Symbol;
use vwapd_engine::problem::{Diagnosis, ProblemCause};

use super::Problem;
use crate::monitor::{FeedStatus, Role, SymbolState};

/// A copy of what the daemon knows about one symbol.
pub struct SymbolReport {
    pub symbol: Symbol,
    pub state: SymbolState,
    pub problem: Option<Problem>,
}

impl FeedStatus {
    /// Returns a report for each symbol that `is_wanted` selects. That includes the symbols that are
    /// rejected, and the configured symbols of a feed that has yet to select its symbols.
    pub fn reports(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<SymbolReport> {
        let health = self.health().clone();
        let board = self.problems().clone();
        let running = self.symbols();
        let mut states: Vec<(Symbol, SymbolState)> = vec![];
        states.extend(
            running.iter().filter(|(name, _)| is_wanted(name)).map(|(k, v)| (k.clone(), v.clone())),
        );
        let others =
            board.iter().filter(|(name, it)| !it.is_ending && !running.contains_key(*name));
        let mut others = Vec::from_iter(others.map(|(name, _)| name.clone()));
        let has_started = health.role == Role::Standby || !running.is_empty() || !others.is_empty();
        drop(running);
        if let Some(listed) = self.listed().as_ref().filter(|_| !has_started) {
            others.extend(listed.stored_names().map(Symbol::from));
        }
        states.extend(
            others
                .into_iter()
                .filter(|name| is_wanted(name))
                .map(|name| (name, SymbolState::default())),
        );

        let undiagnosed = |state: &SymbolState| match health.database_fault() {
            Some(error) => Diagnosis::new(ProblemCause::DatabaseFailing, error),
            None if !has_started || health.symbols > health.diagnosed_symbols => {
                Diagnosis::new(ProblemCause::Loading, "the feed is starting")
            }
            None if state.rows.is_empty() => Diagnosis::new(
                ProblemCause::NoTrades,
                "it has had no bar with volume, so it has no value",
            ),
            None => Diagnosis::new(ProblemCause::Loading, "its rows are being written"),
        };
        let report = |(symbol, state): (Symbol, SymbolState)| {
            let known =
                board.get(&symbol).filter(|it| !(it.is_ending && state.is_complete())).cloned();
            let problem = known.or_else(|| {
                (!state.is_complete()).then(|| Problem::new(undiagnosed(&state), self.created))
            });
            SymbolReport { symbol, state, problem }
        };
        states.into_iter().map(report).collect()
    }
}
