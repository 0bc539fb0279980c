//! This file defines the counters and histograms that each feed keeps. Gauges are not kept:
//! `metrics` derives them from the status at each scrape.

use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry,
};

use crate::venue::rest::{AnomalyCounter, RestCounters};

/// The upper bounds, in seconds, of the buckets for the duration of a write.
const WRITE_BUCKETS: [f64; 12] =
    [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 15.0];
/// The upper bounds, in seconds, of the buckets for the time from a bar's close to its commit.
const LATENCY_BUCKETS: [f64; 11] = [0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0, 60.0];

/// The counters and histograms of one feed. A clone shares its counts with the original.
///
/// The help texts in [`Counters::new`] say what each metric measures.
#[derive(Clone)]
pub struct Counters {
    /// The registry of this feed's series. It is dropped with the feed, so a removed feed leaves no
    /// series behind.
    pub registry: Registry,
    pub reconnects: IntCounter,
    pub stalls: IntCounter,
    pub bad_frames: IntCounter,
    pub bars_new: IntCounter,
    pub bars_duplicate: IntCounter,
    pub bars_corrected: IntCounter,
    /// Bars that REST supplied on request, as opposed to streamed bars.
    pub bars_backfilled: IntCounter,
    pub bars_invalid: IntCounter,
    /// Streamed bars with an anomalous price.
    pub bars_suspect: IntCounter,
    /// Streamed bars that lie before the oldest minute that the feed accepts.
    pub bars_too_old: IntCounter,
    pub bars_loaded: IntCounter,
    pub rest: RestCounters,
    pub rows_written: IntCounter,
    pub writes_refused: IntCounter,
    pub write_errors: IntCounter,
    pub audit_repairs: IntCounter,
    pub write_seconds: Histogram,
    pub close_to_commit_seconds: Histogram,
}

impl Counters {
    /// Creates and registers the metrics, each with the feed's name as its `feed` label.
    pub fn new(feed: &str) -> prometheus::Result<Self> {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| {
            Opts::new(name, help).namespace("vwapd").const_label("feed", feed)
        };
        let counter = |name, help| -> prometheus::Result<IntCounter> {
            let counter = IntCounter::with_opts(opts(name, help))?;
            registry.register(Box::new(counter.clone()))?;
            Ok(counter)
        };
        let histogram = |name, help, buckets: &[f64]| -> prometheus::Result<Histogram> {
            let family = HistogramVec::new(
                HistogramOpts::from(opts(name, help)).buckets(buckets.to_vec()),
                &[],
            )?;
            registry.register(Box::new(family.clone()))?;
            family.get_metric_with_label_values::<&str>(&[])
        };
        let bars = IntCounterVec::new(
            opts("bars_total", "Final bars received, by outcome."),
            &["outcome"],
        )?;
        registry.register(Box::new(bars.clone()))?;
        let outcome = |name: &str| bars.get_metric_with_label_values(&[name]);

        Ok(Self {
            reconnects: counter("reconnects_total", "Websocket connections lost or refused.")?,
            stalls: counter(
                "stream_stalls_total",
                "Connections dropped because REST had bars that they did not send.",
            )?,
            bad_frames: counter("bad_frames_total", "Websocket frames that could not be read.")?,
            bars_new: outcome("new")?,
            bars_duplicate: outcome("duplicate")?,
            bars_corrected: outcome("corrected")?,
            bars_backfilled: outcome("backfilled")?,
            bars_invalid: outcome("invalid")?,
            bars_suspect: outcome("suspect")?,
            bars_too_old: outcome("too_old")?,
            bars_loaded: counter(
                "bars_loaded_total",
                "Stored bars that starts and rebuilds have read.",
            )?,
            rest: RestCounters {
                anomalies: AnomalyCounter::new(counter(
                    "anomalies_total",
                    "Bars from either source with an anomalous price, each counted once.",
                )?),
                requests: counter("rest_requests_total", "REST requests sent.")?,
                retries: counter(
                    "rest_retries_total",
                    "REST queries repeated after an error or a bad bar.",
                )?,
                failures: counter(
                    "rest_failures_total",
                    "REST queries that failed for good or ran out of retries.",
                )?,
                rate_limited: counter("rate_limited_total", "Replies that told us to slow down.")?,
            },
            rows_written: counter("rows_written_total", "Indicator rows committed.")?,
            writes_refused: counter(
                "writes_refused_total",
                "Single rows or bars that the database refused.",
            )?,
            write_errors: counter(
                "write_errors_total",
                "Writes that failed and were tried again.",
            )?,
            audit_repairs: counter(
                "audit_repairs_total",
                "Closed sessions and checkpoints that the audit has corrected.",
            )?,
            write_seconds: histogram(
                "write_duration_seconds",
                "Time taken by each committed write.",
                &WRITE_BUCKETS,
            )?,
            close_to_commit_seconds: histogram(
                "bar_close_to_commit_seconds",
                "Time from a streamed bar's end, by the venue's clock, to its commit.",
                &LATENCY_BUCKETS,
            )?,
            registry,
        })
    }
}
