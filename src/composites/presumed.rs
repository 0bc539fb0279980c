//! Stores the minutes that this daemon presumes to be quiet, for symbols that are members.
//!
//! These are the silent minutes on a venue that omits minutes without trades, and the minutes of a
//! halt on any venue. A feed stores such minutes as quiet only once REST has confirmed them, and a
//! composite cannot wait that long. Nor can a composite rely on the member's row, because the row
//! stays complete when the member's daemon dies.

use vwapd_core::market::{Minute, MinuteSet, Symbol};
use vwapd_core::series::LiveCoverage;

use super::tables::CompositeTables;
use crate::feed::Services;
use crate::monitor::Role;
use crate::store::StoreError;
use crate::tasks::{NextRun, PeriodicJob};

/// A presumed minute stays listed for at least this many minutes, even after REST has confirmed it.
/// The minute is thus stored as quiet before it leaves the list.
const KEPT_MINUTES: i64 = 180;

/// Stores the presumed minutes of the members that this daemon's feeds run, every second. Every
/// daemon runs this job, since a composite of its symbols may be calculated by another daemon.
pub struct PresumedMinutesJob(pub Services);

impl PeriodicJob for PresumedMinutesJob {
    async fn run_once(&mut self) -> NextRun {
        // The feeds' writers report an outage of the database.
        let _ = share(&self.0).await;
        NextRun::Usual
    }
}

/// Updates the stored presumed minutes of each member that this daemon leads. A member's list is
/// written only if it gains a minute, or if one of its minutes has become doubted.
async fn share(Services { store, status, live, .. }: &Services) -> Result<(), StoreError> {
    let store = &**store;
    let mut feeds = status.feeds();
    feeds.retain(|feed| {
        let health = feed.health();
        health.role == Role::Active && !health.is_composite
    });
    if feeds.is_empty() {
        return Ok(());
    }
    let mut changed: Vec<(Symbol, MinuteSet)> = vec![];
    for stored in CompositeTables::of(store).members(&[]).await? {
        let name = Symbol::from(&*stored.member);
        let Some(feed) = feeds.iter().find(|feed| feed.symbols().contains_key(&name)) else {
            continue;
        };
        if feed.health().market_time.is_none_or(|now| !stored.is_in_use(Minute::containing(now))) {
            continue;
        }
        let Some(LiveCoverage { mut presumed, doubted, due, halt, has_bars }) =
            live.coverage(&feed.name, &name).await
        else {
            continue;
        };
        // If a venue normally sends a bar for every minute and has sent no bar of this symbol, the
        // silence may be a fault of the venue.
        if !has_bars && !feed.health().is_sparse {
            continue;
        }
        presumed.insert(halt);
        let mut minutes = stored.presumed.clone();
        minutes.remove_before(due - KEPT_MINUTES);
        let minutes = minutes.union(&presumed).without(&doubted);
        let has_news = !minutes.without(&stored.presumed).is_empty()
            || !stored.presumed.intersect(&doubted).is_empty();
        if has_news && changed.iter().all(|(other, _)| *other != name) {
            changed.push((name, minutes));
        }
    }
    match changed.is_empty() {
        true => Ok(()),
        false => CompositeTables::of(store).set_presumed(&changed).await,
    }
}
