//! Defines each webhook's Prometheus counters and gauges.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, Registry};
use vwapd_engine::crossing::Watch;

/// One webhook's watch and metrics.
pub struct WebhookStatus {
    pub watch: Arc<Watch>,
    /// The registry of this webhook's metrics alone, so that they disappear when a reload removes
    /// the webhook.
    pub registry: Registry,
    pub queued: IntCounter,
    /// The crossings that were already older than `max_age` when they were found.
    pub too_old: IntCounter,
    pub delivered: IntCounter,
    pub expired: IntCounter,
    pub overflowed: IntCounter,
    pub failures: IntCounter,
    pub active: IntGauge,
    pub failing: IntGauge,
    pub backlog: IntGauge,
    /// Whether the receiver has said that the webhook no longer exists. Only a reload clears this.
    pub is_gone: AtomicBool,
}

impl WebhookStatus {
    pub fn new(watch: Arc<Watch>) -> prometheus::Result<Self> {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| {
            let opts = Opts::new(name, help).namespace("vwapd").subsystem("webhook");
            opts.const_label("webhook", &watch.name)
        };
        let gauge = |name, help| {
            let gauge = IntGauge::with_opts(opts(name, help))?;
            registry.register(Box::new(gauge.clone())).map(|()| gauge)
        };
        let events =
            IntCounterVec::new(opts("events_total", "Crossings, by outcome."), &["outcome"])?;
        let failures = IntCounter::with_opts(opts("failures_total", "Requests that failed."))?;
        registry.register(Box::new(events.clone()))?;
        registry.register(Box::new(failures.clone()))?;
        let outcome = |name: &str| events.with_label_values(&[name]);
        Ok(Self {
            queued: outcome("queued"),
            too_old: outcome("too_old"),
            delivered: outcome("delivered"),
            expired: outcome("expired"),
            overflowed: outcome("overflowed"),
            failures,
            active: gauge("active", "1 while this daemon delivers the webhook's queue.")?,
            failing: gauge("failing", "1 while the last request failed.")?,
            backlog: gauge("backlog", "Events in the queue that this daemon delivers.")?,
            is_gone: AtomicBool::new(false),
            registry,
            watch,
        })
    }
}
