//! Starts, reloads and stops the webhooks, and lets one daemon deliver each.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::shared::Services;
use crate::config::WebhookConfig;
use crate::monitor::WebhookStatus;
use crate::net;
use crate::store::Lease;
use crate::webhooks::{Deliverer, Sender};

const LEAD_INTERVAL: Duration = Duration::from_secs(1);
/// How long a stop waits for the requests under way. Those that it cuts off are sent again.
const STOP_LIMIT: Duration = Duration::from_secs(5);
/// Longer than the longest cooldown, which is judged by the stored events.
const KEEP_EVENTS: Duration = Duration::from_hours(48);
const PRUNE_INTERVAL: Duration = Duration::from_hours(1);

pub struct Webhooks {
    shared: Services,
    stop: CancellationToken,
    running: Vec<(WebhookConfig, Arc<WebhookStatus>, CancellationToken)>,
    tasks: JoinSet<()>,
}

impl Webhooks {
    pub fn new(shared: Services, stop: CancellationToken) -> Self {
        Self { shared, stop, running: vec![], tasks: JoinSet::new() }
    }

    /// Those that have not changed run on.
    pub fn reconcile(&mut self, wanted: Vec<WebhookConfig>) -> anyhow::Result<()> {
        for (.., stop) in self.running.extract_if(.., |(config, ..)| !wanted.contains(config)) {
            stop.cancel();
        }
        for config in wanted {
            if self.running.iter().all(|(running, ..)| *running != config) {
                let own = Arc::new(WebhookStatus::new(config.watch.clone())?);
                let stop = self.stop.child_token();
                let span = tracing::error_span!("webhook", name = config.watch.name);
                let sender = Sender::new(config.clone())?;
                let run = run_webhook(sender, self.shared.clone(), own.clone(), stop.clone());
                self.tasks.spawn(run.instrument(span));
                self.running.push((config, own, stop));
            }
        }
        *self.shared.status.webhooks() = self.running.iter().map(|it| it.1.clone()).collect();
        Ok(())
    }

    /// Waits for a webhook to end. `None` when there is none.
    pub async fn next_ended(&mut self) -> Option<anyhow::Result<()>> {
        Some(self.tasks.join_next().await?.context("a webhook's task died"))
    }
}

async fn run_webhook(
    sender: Sender,
    shared: Services,
    own: Arc<WebhookStatus>,
    stop: CancellationToken,
) {
    let queue = shared.store.event_queue();
    while let Some(lease) = stop.run_until_cancelled(lead(&shared, &own)).await {
        tracing::info!("delivering");
        own.active.set(1);
        let prune = async {
            loop {
                // An outage shows in the feeds, and the next turn makes up for this one.
                let _ = queue.delete_expired_before(net::host_time() - KEEP_EVENTS).await;
                sleep(PRUNE_INTERVAL).await;
            }
        };
        let stop_limit = async {
            stop.cancelled().await;
            sleep(STOP_LIMIT).await;
        };
        tokio::select! {
            () = Deliverer::new(&sender, &*shared.store, &shared.status, &own).run(&stop) => {}
            () = lease.deposed() => tracing::warn!("another daemon has taken over"),
            () = stop_limit => {}
            () = prune => {}
        }
        [&own.active, &own.failing, &own.backlog].iter().for_each(|gauge| gauge.set(0));
    }
}

/// Waits for the database and for the webhook's lease.
async fn lead(shared: &Services, own: &WebhookStatus) -> Arc<dyn Lease> {
    let key = format!("webhook:{}", own.watch.receiver);
    loop {
        // The feeds migrate the database, and report what is wrong with it.
        if shared.migrated.initialized()
            && let Ok(Some(lease)) = shared.store.try_lead(&key).await
        {
            return lease;
        }
        sleep(LEAD_INTERVAL).await;
    }
}
