//! This file gathers the diagnoses of an active feed's symbols, and shows them in the feed's status.

use std::collections::BTreeMap;
use std::time::Duration;

use vwapd_core::market::Symbol;
use vwapd_engine::Engine;
use vwapd_engine::problem::{Diagnosis, FeedTrouble, ProblemCause};

use super::outbox::Outbox;
use super::rest_jobs::RestJobs;
use super::symbol_set::SymbolSet;
use super::timer::JobTimer;
use crate::monitor::FeedStatus;
use crate::net;

/// Up to this many incomplete symbols are diagnosed at each tick, and whenever their number changes.
const FEW_SYMBOLS: usize = 64;
/// The time between two diagnoses of more symbols than that.
const INTERVAL: Duration = Duration::from_secs(1);

/// Decides when a feed's problems are gathered again.
#[derive(Default)]
pub struct ProblemWatch {
    timer: JobTimer,
    /// The number of incomplete symbols at the last diagnosis.
    incomplete: usize,
}

impl ProblemWatch {
    pub fn is_due(&mut self, engine: &Engine, is_tick: bool) -> bool {
        let incomplete = engine.incomplete_count();
        let is_cheap = incomplete <= FEW_SYMBOLS && (is_tick || incomplete != self.incomplete);
        let is_due = self.timer.take() || is_cheap;
        if is_due {
            self.timer.again_in(INTERVAL);
            self.incomplete = incomplete;
        }
        is_due
    }
}

/// Shows the engine's diagnoses, together with the causes that lie outside the engine.
pub fn show_problems(
    status: &FeedStatus,
    engine: &Engine,
    symbols: &SymbolSet,
    rest: &RestJobs,
    outbox: &Outbox,
) {
    let health = status.health().clone();
    let trouble = FeedTrouble { stream: health.stream_error.clone(), ..rest.trouble(engine) };
    let mut diagnoses: BTreeMap<Symbol, Diagnosis> =
        engine.diagnoses(&trouble).into_iter().collect();

    let mut unwritten = Vec::from_iter(
        health.refused_rows.iter().filter(|(name, _)| status.symbols().contains_key(*name)),
    );
    if let Some(error) = health.database_fault() {
        unwritten = engine.names().map(|(_, name)| (name, error)).collect();
    }
    for (name, error) in unwritten {
        overrule(&mut diagnoses, name.clone(), ProblemCause::DatabaseFailing, error);
    }
    // REST can keep a symbol complete although the stream refuses it.
    for (name, reason, is_tracked) in symbols.rejections(engine) {
        if !is_tracked || diagnoses.contains_key(&name) {
            overrule(&mut diagnoses, name, ProblemCause::Rejected, reason);
        }
    }
    status.show_problems(
        diagnoses,
        outbox.backlog() > 0,
        engine.now().unwrap_or_else(net::host_time),
    );
    status.health().diagnosed_symbols = engine.symbol_count();
}

/// Gives a symbol this cause, and keeps what its diagnosis says of the missing minutes.
fn overrule(
    diagnoses: &mut BTreeMap<Symbol, Diagnosis>,
    name: Symbol,
    cause: ProblemCause,
    error: &str,
) {
    let diagnosis = diagnoses.entry(name).or_insert_with(|| Diagnosis::new(cause, ""));
    diagnosis.cause = cause;
    diagnosis.detail = error.to_owned();
    diagnosis.last_error = Some(error.to_owned());
}
