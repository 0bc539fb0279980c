//! This file logs the problems that start, change and end.

use super::board::{ProblemChange, ProblemPhase};

/// If more symbols than this have the same change at once, they share one line.
const MOST_LINES: usize = 20;

pub fn log_changes(mut changes: Vec<ProblemChange>) {
    changes.sort_by_key(|change| (change.phase, change.cause));
    for group in changes.chunk_by(|a, b| (a.phase, a.cause) == (b.phase, b.cause)) {
        match group.len() {
            ..=MOST_LINES => group.iter().for_each(|change| log(change, None)),
            count => log(&group[0], Some(count - 1)),
        }
    }
}

fn log(change: &ProblemChange, more_symbols: Option<usize>) {
    let symbol = &*change.symbol;
    let cause = change.cause.name();
    let detail = &*change.detail;
    match change.phase {
        ProblemPhase::Started => {
            tracing::warn!(
                symbol,
                more_symbols,
                cause,
                detail,
                "a problem has started; see `vwapd status`"
            );
        }
        ProblemPhase::Changed => {
            tracing::warn!(symbol, more_symbols, cause, detail, "a problem has changed")
        }
        ProblemPhase::Ended => tracing::info!(symbol, more_symbols, cause, "a problem has ended"),
    }
}
