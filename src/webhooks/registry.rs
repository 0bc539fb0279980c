//! Shows the webhooks of this daemon's config to the feeds, the composites and the HTTP server.

use std::sync::{Arc, Mutex};

use prometheus::Registry;
use tokio::sync::broadcast;
use vwapd_core::market::{Span, Symbol};
use vwapd_engine::crossing::{CrossingEvent, FoundEvent, Watch};

use super::event::distinct;
use super::queue::EventQueue;
use super::status::WebhookStatus;
use crate::feed::CrossingListener;
use crate::store::{Store, StoreError};
use crate::tasks::lock;

/// A subscriber that falls behind by more than this many writes misses some events.
const WRITES_KEPT: usize = 16;

/// The list of running webhooks. The registry counts the events that writes have queued, and passes
/// those events on to the deliverers and the HTTP server.
pub struct WebhookRegistry {
    webhooks: Mutex<Vec<Arc<WebhookStatus>>>,
    queued: broadcast::Sender<Arc<Vec<CrossingEvent>>>,
}

impl Default for WebhookRegistry {
    fn default() -> Self {
        Self { webhooks: Mutex::default(), queued: broadcast::channel(WRITES_KEPT).0 }
    }
}

impl WebhookRegistry {
    /// Replaces the list of webhooks, at the start and after a reload.
    pub(super) fn set(&self, webhooks: Vec<Arc<WebhookStatus>>) {
        *lock(&self.webhooks) = webhooks;
    }

    /// Returns a channel that carries the events that each later write of this daemon queues.
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Vec<CrossingEvent>>> {
        self.queued.subscribe()
    }

    /// Returns each webhook's metrics.
    pub fn metrics(&self) -> Vec<Registry> {
        lock(&self.webhooks).iter().map(|webhook| webhook.registry.clone()).collect()
    }

    /// Returns a symbol's stored events in `span`, oldest first. An event that several webhooks
    /// have is returned once.
    pub async fn stored_events(
        &self,
        store: &dyn Store,
        symbol: Symbol,
        span: Span,
    ) -> Result<Vec<CrossingEvent>, StoreError> {
        let symbols = [symbol];
        let mut events = vec![];
        for watch in self.watches() {
            events.extend(EventQueue::of(store).stored(&watch.receiver, &symbols, span).await?);
        }
        Ok(distinct(events))
    }

    fn find(&self, watch: &Watch) -> Option<Arc<WebhookStatus>> {
        lock(&self.webhooks).iter().find(|it| it.watch.receiver == watch.receiver).cloned()
    }
}

impl CrossingListener for WebhookRegistry {
    fn watches(&self) -> Vec<Arc<Watch>> {
        lock(&self.webhooks).iter().map(|webhook| webhook.watch.clone()).collect()
    }

    fn note_queued(&self, events: Vec<FoundEvent>) {
        if events.is_empty() {
            return;
        }
        for run in events.chunk_by(|a, b| Arc::ptr_eq(&a.watch, &b.watch)) {
            if let Some(webhook) = self.find(&run[0].watch) {
                webhook.queued.inc_by(run.len() as u64);
            }
        }
        let crossings = distinct(events.into_iter().map(|found| found.event));
        // Sending fails only if nobody is listening.
        let _ = self.queued.send(Arc::new(crossings));
    }

    fn note_too_old(&self, watch: &Watch, count: u64) {
        if let Some(webhook) = self.find(watch) {
            webhook.too_old.inc_by(count);
        }
    }
}
