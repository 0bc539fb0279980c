//! Shows in the status why composites are incomplete, and which have members with unlike prices.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vwapd_core::composite::Composite;
use vwapd_core::market::{Symbol, Time};
use vwapd_engine::problem::{Diagnosis, ProblemCause};

use super::tracker::CompositeTracker;
use crate::monitor::FeedStatus;
use crate::net;
use crate::store::StoreError;

/// `has_more` says whether the last round has left work for the next.
pub fn show_problems(status: &FeedStatus, trackers: &[CompositeTracker], has_more: bool) {
    let diagnosed =
        |it: &CompositeTracker| Some((it.composite.symbol.clone(), diagnose(it, has_more)?));
    status.show_problems(trackers.iter().filter_map(diagnosed).collect(), false, present(status));
    status.health().diagnosed_symbols = trackers.len();
}

/// Gives every composite the problem that a round has failed with this error.
pub fn show_database_failure(
    status: &FeedStatus,
    composites: &[Arc<Composite>],
    error: &StoreError,
) {
    let error = error.to_string();
    let diagnosis = Diagnosis {
        last_error: Some(error.clone()),
        ..Diagnosis::new(ProblemCause::DatabaseFailing, error)
    };
    let diagnoses = composites.iter().map(|it| (it.symbol.clone(), diagnosis.clone()));
    status.show_problems(diagnoses.collect(), false, present(status));
}

fn present(status: &FeedStatus) -> Time {
    status.health().market_time.unwrap_or_else(net::host_time)
}

/// Shows the price warnings. Prices near the limit would make a warning come and go, so each
/// composite's warning is logged only once. `logged` holds the composites that have had that line.
pub fn show_price_warnings(
    status: &FeedStatus,
    trackers: &[CompositeTracker],
    logged: &mut BTreeSet<Symbol>,
) {
    let warned =
        |it: &CompositeTracker| Some((it.composite.symbol.clone(), it.price_warning.clone()?));
    let warnings: BTreeMap<Symbol, String> = trackers.iter().filter_map(warned).collect();
    for (name, warning) in &warnings {
        if logged.insert(name.clone()) {
            tracing::warn!(composite = &**name, "{warning}");
        }
    }
    status.health().price_warnings = warnings;
}

fn diagnose(tracker: &CompositeTracker, has_more: bool) -> Option<Diagnosis> {
    if let Some(problem) = &tracker.problem {
        return Some(Diagnosis::new(ProblemCause::Rejected, problem));
    }
    let Some((members, missing)) = &tracker.shortfall else {
        let is_loading = has_more && tracker.newest.is_none();
        return is_loading
            .then(|| Diagnosis::new(ProblemCause::Loading, "its members' bars are being read"));
    };
    let detail = format!("these members are incomplete or overdue: {}", members.join(", "));
    Some(Diagnosis {
        members: members.clone(),
        first_minute: missing.bounds().map(|span| span.start),
        missing: missing.clone(),
        ..Diagnosis::new(ProblemCause::MemberIncomplete, detail)
    })
}
