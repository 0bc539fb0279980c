//! An active feed's work on past sessions. None of these tasks ever returns.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use vwapd_core::market::{Minute, Symbol};
use vwapd_engine::batch::Progress;

use crate::config::{FeedConfig, SymbolList};
use crate::history::{Auditor, Mender, VenueHistory, mark_unfinished_rows};
use crate::monitor::{FeedStatus, Status};
use crate::store::{Lease, Store};
use crate::venue::rest::RestClient;

const POLL: Duration = Duration::from_secs(1);
const WAIT_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// By the venue's clock.
const MINUTES_BETWEEN_SWEEPS: i64 = 60;

#[derive(Clone)]
pub struct Background {
    pub feed: FeedConfig,
    pub rest: RestClient,
    pub store: Arc<dyn Store>,
    pub status: Arc<FeedStatus>,
}

impl Background {
    pub async fn audit(self, lease: Arc<dyn Lease>) {
        let Self { feed, rest, store, status } = &self;
        let has_stopped = &|symbol: &str| status.stopped().contains(&feed.stored_name(symbol));
        let history =
            VenueHistory { feed, api: rest, store: &**store, lease: Some(&*lease), has_stopped };
        let mut auditor = Auditor::new(status.counters.audit_repairs.clone());
        let started = Instant::now();
        let mut wait = POLL;
        loop {
            sleep(wait).await;
            let Some(now) = status.health().market_time.filter(|_| feed.audit_after.is_some())
            else {
                continue;
            };
            let mut symbols: Vec<Symbol> = status.symbols().keys().cloned().collect();
            symbols.extend(status.stopped().iter().cloned());
            // A symbol that has stopped trading may still be followed.
            symbols.sort();
            symbols.dedup();
            wait = match auditor.round(history, &symbols, now, started.elapsed()).await {
                Ok(()) => POLL,
                Err(error) => {
                    tracing::warn!("cannot read the audit's progress: {error:#}");
                    (wait * 2).min(WAIT_AFTER_FAILURE)
                }
            };
        }
    }

    /// Carries out the engine's requests to replay the sessions of earlier definitions.
    pub async fn mend(self, lease: Arc<dyn Lease>, daemon: Arc<Status>) {
        let mender = Mender { feed: &self.feed, store: &*self.store, lease: &*lease };
        let mut wait = POLL;
        loop {
            sleep(wait).await;
            // An outage shows in the feed's writes, and the requests keep.
            let requests = self.store.definitions().replay_requests().await.unwrap_or_default();
            let mut failure = None;
            for request in requests {
                let now = self.status.health().market_time.map(Minute::containing);
                let Some((coverage, now)) = self.status.coverage(&request.symbol).await.zip(now)
                else {
                    continue;
                };
                daemon.writes.give_way().await;
                match mender.mend(&request, &coverage, now).await {
                    Ok(queued) => daemon.announce(queued),
                    Err(error) => failure = Some((request.symbol, error)),
                }
            }
            wait = if failure.is_some() { (wait * 2).min(WAIT_AFTER_FAILURE) } else { POLL };
            if let Some((symbol, error)) = failure {
                tracing::warn!(
                    symbol = &*symbol,
                    "cannot finish the sessions of earlier settings: {error:#}"
                );
            }
        }
    }

    /// Marks the rows that nobody will finish. `at_start` is each symbol's progress before this feed moved it on.
    pub async fn sweep(self, at_start: Vec<(String, Progress)>) {
        let Self { feed, rest, store, status } = &self;
        let settings = feed.engine_settings(rest.venue().spec());
        let mut at_start = Some(at_start);
        let mut swept = None;
        loop {
            sleep(POLL).await;
            let now = status.health().market_time.map(Minute::containing);
            let is_due =
                |now: &Minute| swept.is_none_or(|then| *now - then >= MINUTES_BETWEEN_SWEEPS);
            let Some(now) = now.filter(is_due) else { continue };
            let sweep = async {
                let symbols = match &at_start {
                    Some(symbols) => symbols.clone(),
                    None => store.find_progress(None).await?,
                };
                let listed = status.listed().clone().unwrap_or_else(|| SymbolList::of(feed));
                mark_unfinished_rows(&**store, &settings, &listed, &symbols, now).await
            };
            match sweep.await {
                Ok(()) => {
                    at_start = None;
                    swept = Some(now);
                }
                Err(error) => {
                    tracing::warn!("cannot mark the rows that no daemon will finish: {error:#}");
                    sleep(WAIT_AFTER_FAILURE).await;
                }
            }
        }
    }
}
