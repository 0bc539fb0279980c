//! Writes the rows of the sessions that a daemon's engine may not write itself.

use anyhow::Result;
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::LiveCoverage;
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::crossing::FoundEvent;
use vwapd_engine::owned_since;

use super::replay_job::{Mode, Replay};
use super::symbol_store::SymbolStore;
use crate::config::FeedConfig;
use crate::store::{Lease, ReplayRequest, Store};

/// Carries out the mends of one feed's leader.
///
/// A *mend* is a replay that the engine requests for sessions whose rows it may not write: the
/// sessions of an earlier definition, or of earlier saved anchors. The engine has already fetched
/// their bars, so a mend requests nothing from the venue.
#[derive(Clone, Copy)]
pub struct Mender<'a> {
    pub feed: &'a FeedConfig,
    pub store: &'a dyn Store,
    pub lease: &'a dyn Lease,
}

impl Mender<'_> {
    /// Replays the sessions of `request`, and then records the request as done. Returns the webhook
    /// events that the replay has queued.
    ///
    /// `coverage` is what the running engine knows about the symbol's minutes beyond what is
    /// stored. `now` is the present minute by the feed's market time.
    pub async fn mend(
        &self,
        request: &ReplayRequest,
        coverage: &LiveCoverage,
        now: Minute,
    ) -> Result<Vec<FoundEvent>> {
        let Self { feed, store, lease } = *self;
        let symbol = request.symbol.clone();
        let vwap = feed.vwap.clone().into();
        let target = SymbolStore { store, lease: Some(lease), vwap, origin: feed.origin(), symbol };
        let mut plan = target.plan(Span::since(request.since)).await?;
        target.save(&mut plan).await?;
        let until =
            owned_since(&plan.definitions, &target.progress().await?).unwrap_or(request.since);
        let replay = Replay {
            plan: &plan,
            sessions: Span::new(request.since, until.min(now)),
            changed_from: request.since,
            changes: &coverage.changes(),
            now,
            mode: Mode::Mend(&feed.watches),
        };
        let findings = replay.run(&target).await?;
        let edits = vec![(target.symbol.clone(), Edit::Replayed(request.number))];
        target.write(Batch { edits, ..Batch::default() }).await?;
        Ok(findings.queued)
    }
}
