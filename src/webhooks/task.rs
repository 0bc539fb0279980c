//! Starts, reloads and stops the webhooks' tasks. Each task delivers only while it holds its
//! webhook's lease.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Context;
use async_trait::async_trait;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::deliverer::Deliverer;
use super::pace::ChatPace;
use super::queue::EventQueue;
use super::registry::WebhookRegistry;
use super::sender::Sender;
use super::status::WebhookStatus;
use crate::config::WebhookConfig;
use crate::feed::Services;
use crate::net::{self, Secret};
use crate::store::{Attempt, Candidate, Lease};
use crate::tasks::{NextRun, PeriodicJob, run_periodically};

/// How long a stopping webhook waits for the requests under way. An event whose request is cut off
/// stays queued and is sent again.
const STOP_LIMIT: Duration = Duration::from_secs(5);
/// How long an event stays in the table after its expiry. The time must exceed the longest
/// cooldown, because a cooldown is checked against the stored events.
const KEEP_EVENTS: Duration = Duration::from_hours(48);
const PRUNE_INTERVAL: Duration = Duration::from_hours(1);

/// The daemon's running webhooks, with one task for each.
pub struct Webhooks {
    services: Services,
    registry: Arc<WebhookRegistry>,
    stop: CancellationToken,
    /// Each webhook's config and metrics, and the token that stops its task.
    running: Vec<(WebhookConfig, Arc<WebhookStatus>, CancellationToken)>,
    tasks: JoinSet<()>,
    /// The pace of each URL in the config. It outlasts the restart of a changed webhook.
    paces: Vec<(Secret, ChatPace)>,
}

impl Webhooks {
    pub fn new(
        services: Services,
        registry: Arc<WebhookRegistry>,
        stop: CancellationToken,
    ) -> Self {
        Self { services, registry, stop, running: vec![], tasks: JoinSet::new(), paces: vec![] }
    }

    /// Stops the webhooks that are not in `wanted`, and starts the new webhooks. A webhook whose
    /// config is unchanged keeps running, and a changed webhook is restarted. A receiver that was
    /// gone is tried again.
    pub fn reconcile(&mut self, wanted: Vec<WebhookConfig>) -> anyhow::Result<()> {
        for (.., stop) in self.running.extract_if(.., |(config, ..)| !wanted.contains(config)) {
            stop.cancel();
        }
        self.running.iter().for_each(|(_, own, _)| own.is_gone.store(false, Ordering::Relaxed));
        self.paces.retain(|(url, _)| wanted.iter().any(|config| config.url == *url));
        for config in wanted {
            if self.running.iter().all(|(running, ..)| *running != config) {
                let own = Arc::new(WebhookStatus::new(config.watch.clone())?);
                let stop = self.stop.child_token();
                let span = tracing::error_span!("webhook", name = config.watch.name);
                let sender = Sender::new(config.clone())?;
                let run = run_webhook(
                    sender,
                    self.pace_of(&config.url),
                    self.services.clone(),
                    self.registry.clone(),
                    own.clone(),
                    stop.clone(),
                );
                self.tasks.spawn(run.instrument(span));
                self.running.push((config, own, stop));
            }
        }
        self.registry.set(self.running.iter().map(|(_, status, _)| status.clone()).collect());
        Ok(())
    }

    fn pace_of(&mut self, url: &Secret) -> ChatPace {
        if let Some((_, pace)) = self.paces.iter().find(|(known, _)| known == url) {
            return pace.clone();
        }
        let pace = ChatPace::new();
        self.paces.push((url.clone(), pace.clone()));
        pace
    }

    /// Waits for a webhook's task to end, and returns an error if the task died. Returns `None` at
    /// once if there is no task.
    pub async fn next_ended(&mut self) -> Option<anyhow::Result<()>> {
        Some(self.tasks.join_next().await?.context("a webhook's task died"))
    }
}

/// Waits for the webhook's lease and then delivers its queue, until `stop` is cancelled. If another
/// daemon takes over, the task waits for the lease again.
async fn run_webhook(
    sender: Sender,
    pace: ChatPace,
    services: Services,
    registry: Arc<WebhookRegistry>,
    own: Arc<WebhookStatus>,
    stop: CancellationToken,
) {
    let lead = || services.leases.lead(WaitingWebhook { receiver: &own.watch.receiver });
    while let Some(lease) = stop.run_until_cancelled(lead()).await {
        tracing::info!("delivering");
        own.active.set(1);
        let deliverer = Deliverer::new(&sender, &pace, &*services.store, &services.status, &own);
        let stop_limit = async {
            stop.cancelled().await;
            sleep(STOP_LIMIT).await;
        };
        tokio::select! {
            () = deliverer.run(registry.subscribe(), &stop) => {}
            () = lease.deposed() => tracing::warn!("another daemon has taken over"),
            () = stop_limit => {}
            () = run_periodically(PruneJob(EventQueue::of(&*services.store))) => {}
        }
        [&own.active, &own.failing, &own.backlog].iter().for_each(|gauge| gauge.set(0));
    }
}

/// A webhook while it waits for the database and for its lease.
struct WaitingWebhook<'a> {
    receiver: &'a str,
}

#[async_trait]
impl Candidate for WaitingWebhook<'_> {
    type Outcome = Arc<dyn Lease>;

    // The feeds migrate the database and report its problems, so a webhook does neither.
    const MIGRATES: bool = false;

    fn wanted_key(&mut self) -> ControlFlow<Self::Outcome, String> {
        ControlFlow::Continue(format!("webhook:{}", self.receiver))
    }

    async fn consider(&mut self, attempt: Attempt) -> ControlFlow<Self::Outcome> {
        match attempt {
            Attempt::Won(lease) => ControlFlow::Break(lease),
            Attempt::HeldElsewhere | Attempt::Failed(_) => ControlFlow::Continue(()),
        }
    }
}

/// Deletes old events every hour.
struct PruneJob<'a>(EventQueue<'a>);

impl PeriodicJob for PruneJob<'_> {
    async fn run_once(&mut self) -> NextRun {
        // The error can be ignored: the feeds report an outage of the database, and the next run
        // deletes what this run has left.
        let _ = self.0.delete_expired_before(net::host_time() - KEEP_EVENTS).await;
        NextRun::After(PRUNE_INTERVAL)
    }
}
