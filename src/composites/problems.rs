//! Shows in the status why composites are incomplete, and which have members with unlike prices.

use std::collections::BTreeMap;

use vwapd_core::market::Symbol;
use vwapd_engine::problem::{Diagnosis, ProblemCause};

use super::tracker::CompositeTracker;
use crate::monitor::FeedStatus;
use crate::net;

/// `has_more` says whether the last round has left work for the next.
pub fn show_problems(status: &FeedStatus, trackers: &[CompositeTracker], has_more: bool) {
    let diagnosed =
        |it: &CompositeTracker| Some((it.composite.symbol.clone(), diagnose(it, has_more)?));
    let time = status.health().market_time.unwrap_or_else(net::host_time);
    status.show_problems(trackers.iter().filter_map(diagnosed).collect(), false, time);

    let warned =
        |it: &CompositeTracker| Some((it.composite.symbol.clone(), it.price_warning.clone()?));
    let warnings: BTreeMap<Symbol, String> = trackers.iter().filter_map(warned).collect();
    let mut health = status.health();
    for (name, warning) in
        warnings.iter().filter(|(name, _)| !health.price_warnings.contains_key(*name))
    {
        tracing::warn!(composite = &**name, "{warning}");
    }
    health.price_warnings = warnings;
    health.diagnosed_symbols = health.symbols;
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
