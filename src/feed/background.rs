//! This file schedules an active feed's periodic work on past sessions. Each job here only decides
//! when to run and with which symbols. The work itself is in `history`.

use std::sync::Arc;

use tokio::time::Instant;
use vwapd_core::market::{Minute, Symbol};
use vwapd_engine::EngineSettings;
use vwapd_engine::batch::Progress;

use super::Services;
use crate::config::{FeedConfig, SymbolList};
use crate::history::{Auditor, Mender, VenueHistory, mark_unfinished_rows};
use crate::monitor::FeedStatus;
use crate::store::Lease;
use crate::tasks::{LONGEST_BACK_OFF, NextRun, PeriodicJob};
use crate::venue::rest::RestClient;

/// The time between two sweeps, by the venue's clock.
const MINUTES_BETWEEN_SWEEPS: i64 = 60;

/// The config, REST client, services and status that a feed's periodic jobs share.
#[derive(Clone)]
pub struct Background {
    pub feed: FeedConfig,
    pub rest: RestClient,
    pub services: Services,
    pub status: Arc<FeedStatus>,
}

impl Background {
    /// Returns the job that compares the feed's closed sessions with the venue.
    pub fn audit(&self, lease: Arc<dyn Lease>) -> AuditJob {
        let auditor = Auditor::new(self.status.counters.audit_repairs.clone());
        AuditJob { background: self.clone(), lease, auditor, started: Instant::now() }
    }

    /// Returns the job that carries out the engine's requests to replay the sessions of earlier
    /// definitions.
    pub fn mend(&self, lease: Arc<dyn Lease>) -> MendJob {
        MendJob { background: self.clone(), lease }
    }

    /// Returns the *sweep*, the job that marks rows as incomplete if no daemon will finish them.
    /// `at_start` holds each symbol's progress from before this feed advanced it.
    pub fn sweep(&self, at_start: Vec<(String, Progress)>) -> SweepJob {
        let settings = self.feed.engine_settings(self.rest.venue().spec());
        SweepJob { background: self.clone(), settings, at_start: Some(at_start), swept_at: None }
    }
}

/// The job that compares closed sessions with the venue, for both tracked and stopped symbols.
pub struct AuditJob {
    background: Background,
    lease: Arc<dyn Lease>,
    auditor: Auditor,
    started: Instant,
}

impl PeriodicJob for AuditJob {
    async fn run_once(&mut self) -> NextRun {
        let Background { feed, rest, services, status } = &self.background;
        let Some(now) = status.health().market_time.filter(|_| feed.audit_after.is_some()) else {
            return NextRun::Usual;
        };
        let mut symbols: Vec<Symbol> = status.symbols().keys().cloned().collect();
        symbols.extend(status.stopped().iter().cloned());
        // A stopped symbol may still be tracked, and is then in both lists.
        symbols.sort();
        symbols.dedup();
        let history = VenueHistory {
            feed,
            api: rest,
            store: &*services.store,
            lease: Some(&*self.lease),
            has_stopped: &|symbol: &str| status.stopped().contains(&feed.stored_name(symbol)),
        };
        match self.auditor.round(history, &symbols, now, self.started.elapsed()).await {
            Ok(()) => NextRun::Usual,
            Err(error) => {
                tracing::warn!("cannot read the audit's progress: {error:#}");
                NextRun::BackOff
            }
        }
    }
}

/// The job that replays the sessions of earlier definitions. It skips the requests for symbols that
/// this feed does not run.
pub struct MendJob {
    background: Background,
    lease: Arc<dyn Lease>,
}

impl PeriodicJob for MendJob {
    async fn run_once(&mut self) -> NextRun {
        let Background { feed, services, status, .. } = &self.background;
        let mender = Mender { feed, store: &*services.store, lease: &*self.lease };
        // The feed's writer reports an outage, and the requests stay stored until the next run.
        let requests = services.store.definitions().replay_requests().await.unwrap_or_default();
        let mut failure = None;
        for request in requests {
            let now = status.health().market_time.map(Minute::containing);
            let coverage = services.live.coverage(&status.name, &request.symbol).await;
            let Some((coverage, now)) = coverage.zip(now) else { continue };
            services.status.writes.give_way().await;
            match mender.mend(&request, &coverage, now).await {
                Ok(queued) => services.crossings.note_queued(queued),
                Err(error) => failure = Some((request.symbol, error)),
            }
        }
        let Some((symbol, error)) = failure else { return NextRun::Usual };
        tracing::warn!(
            symbol = &*symbol,
            "cannot finish the sessions of earlier settings: {error:#}"
        );
        NextRun::BackOff
    }
}

/// The job that marks rows as incomplete if no daemon will finish them.
pub struct SweepJob {
    background: Background,
    settings: EngineSettings,
    /// The progress for the first sweep. Later sweeps read the progress from the store.
    at_start: Option<Vec<(String, Progress)>>,
    /// The market's minute at the last successful sweep.
    swept_at: Option<Minute>,
}

impl SweepJob {
    async fn sweep(&self, now: Minute) -> anyhow::Result<()> {
        let Background { feed, services, status, .. } = &self.background;
        let symbols = match &self.at_start {
            Some(symbols) => symbols.clone(),
            None => services.store.find_progress(None).await?,
        };
        let listed = status.listed().clone().unwrap_or_else(|| SymbolList::of(feed));
        Ok(mark_unfinished_rows(&*services.store, &self.settings, &listed, &symbols, now).await?)
    }
}

impl PeriodicJob for SweepJob {
    async fn run_once(&mut self) -> NextRun {
        let now = self.background.status.health().market_time.map(Minute::containing);
        let is_due =
            |now: &Minute| self.swept_at.is_none_or(|then| *now - then >= MINUTES_BETWEEN_SWEEPS);
        let Some(now) = now.filter(is_due) else { return NextRun::Usual };
        if let Err(error) = self.sweep(now).await {
            tracing::warn!("cannot mark the rows that no daemon will finish: {error:#}");
            return NextRun::After(LONGEST_BACK_OFF);
        }
        self.at_start = None;
        self.swept_at = Some(now);
        NextRun::Usual
    }
}
