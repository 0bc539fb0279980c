//! This file renders the text of `/metrics` from the feeds' counters and their current status.

use std::collections::BTreeMap;

use prometheus::proto::MetricFamily;
use prometheus::{GaugeVec, Opts, Registry, TextEncoder};
use vwapd_core::indicator::Row;
use vwapd_engine::problem::ProblemCause;

use super::{FeedHealth, FeedStatus, Role, Status};

/// A gauge's name, its help text and the function that reads its value. If the function returns
/// `None`, the feed has no series for the gauge.
type FeedGauge = (&'static str, &'static str, fn(&FeedHealth) -> Option<f64>);

const FEED_GAUGES: [FeedGauge; 13] = [
    ("active", "1 while this daemon leads the feed.", |h| flag(h.role == Role::Active)),
    ("ready", "1 while the feed is ready, as leader or standby.", |h| {
        flag(h.problems().is_empty())
    }),
    ("sparse", "1 where a minute without a bar is normal.", |h| flag(h.is_sparse)),
    ("connections", "Websocket connections that are up.", |h| count(h.connections_up)),
    ("connections_wanted", "Websocket connections needed.", |h| count(h.connections_wanted)),
    ("symbols", "Symbols that the feed runs.", |h| count(h.symbols)),
    ("incomplete_symbols", "Symbols that are loading or lack a minute.", |h| {
        count(h.incomplete_symbols)
    }),
    ("rejected_symbols", "Configured symbols that the venue does not offer.", |h| {
        count(h.rejected_symbols.len())
    }),
    ("price_warnings", "Composites whose members differ in price.", |h| {
        count(h.price_warnings.len())
    }),
    ("write_backlog", "Rows and bars waiting to be written.", |h| count(h.backlog)),
    ("newest_bar_age_seconds", "Time since the newest bar closed, by the venue's clock.", |h| {
        Some(h.newest_bar_age()?.as_secs_f64())
    }),
    ("clock_offset_seconds", "The venue's clock minus the host's.", |h| {
        h.market_time.and(Some(h.clock_offset_seconds))
    }),
    ("heartbeat_age_seconds", "Time since the feed's loop last turned.", |h| {
        Some(h.heartbeat?.elapsed().as_secs_f64())
    }),
];

fn flag(is_set: bool) -> Option<f64> {
    Some(f64::from(u8::from(is_set)))
}

fn count(count: usize) -> Option<f64> {
    Some(count as f64)
}

/// Renders the metrics of the process, of every feed and of the registries in `others` in
/// Prometheus' text format. With `has_symbol_gauges`, it adds gauges for each symbol.
pub fn render_metrics(
    status: &Status,
    others: &[Registry],
    has_symbol_gauges: bool,
) -> prometheus::Result<String> {
    let gauges = Gauges::default();
    gauges
        .add("build_info", "The version that runs.", &["version"])?
        .with_label_values(&[env!("CARGO_PKG_VERSION")])
        .set(1.0);
    #[cfg(target_os = "linux")]
    gauges.0.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;

    let mut families = gauges.0.gather();
    families.extend(others.iter().flat_map(Registry::gather));
    for feed in status.feeds() {
        let gauges = Gauges::default();
        let health = feed.health().clone();
        gauges.add_feed(&feed, &health)?;
        if has_symbol_gauges {
            gauges.add_symbols(&feed, &health)?;
        }
        families.extend(gauges.0.gather());
        families.extend(feed.counters.registry.gather());
    }
    TextEncoder::new().encode_to_string(&merge(families))
}

/// Merges the metric families that have the same name. Every feed has its own registry, but the
/// text format allows each name only once.
fn merge(families: Vec<MetricFamily>) -> Vec<MetricFamily> {
    let mut merged: BTreeMap<String, MetricFamily> = BTreeMap::new();
    for mut family in families {
        match merged.get_mut(family.name()) {
            Some(first) => first.mut_metric().extend(family.take_metric()),
            None => drop(merged.insert(family.name().to_owned(), family)),
        }
    }
    merged.into_values().collect()
}

/// A registry of gauges that lives for one scrape, so that removed feeds and symbols leave no
/// series behind.
#[derive(Default)]
struct Gauges(Registry);

impl Gauges {
    fn add(&self, name: &str, help: &str, labels: &[&str]) -> prometheus::Result<GaugeVec> {
        let family = GaugeVec::new(Opts::new(name, help).namespace("vwapd"), labels)?;
        self.0.register(Box::new(family.clone()))?;
        Ok(family)
    }

    fn add_feed(&self, feed: &FeedStatus, health: &FeedHealth) -> prometheus::Result<()> {
        let name = feed.name.as_str();
        self.add("feed_info", "Each feed and its venue.", &["feed", "venue"])?
            .with_label_values(&[name, &feed.venue])
            .set(1.0);
        for (gauge, help, read) in FEED_GAUGES {
            if let Some(value) = read(health) {
                self.add(gauge, help, &["feed"])?.with_label_values(&[name]).set(value);
            }
        }
        let problems = self.add("problems", "Incomplete symbols, by cause.", &["feed", "cause"])?;
        for cause in ProblemCause::ALL.into_iter().filter(|it| *it != ProblemCause::NoTrades) {
            problems
                .with_label_values(&[name, cause.name()])
                .set(feed.problems().count(cause) as f64);
        }
        let failing =
            self.add("failing", "1 while a part's last try failed.", &["feed", "part"])?;
        for (part, error) in [
            ("stream", health.stream_error.as_ref()),
            ("rest", health.rest_error.as_ref()),
            ("database", health.database_fault()),
        ] {
            failing.with_label_values(&[name, part]).set(u8::from(error.is_some()).into());
        }
        Ok(())
    }

    /// Adds the gauges of each symbol that has a `vwap` row for its newest session.
    fn add_symbols(&self, feed: &FeedStatus, health: &FeedHealth) -> prometheus::Result<()> {
        let labels = ["feed", "symbol"];
        let vwap = self.add("symbol_vwap", "The session VWAP.", &labels)?;
        let close = self.add("symbol_close", "The newest close.", &labels)?;
        let complete = self.add("symbol_complete", "1 while no minute is missing.", &labels)?;
        let age = self.add("symbol_age_seconds", "Time since the newest bar closed.", &labels)?;
        let bands = self.add("symbol_band", "The session's bands.", &["feed", "symbol", "band"])?;

        let rows: Vec<Row> =
            feed.symbols().values().filter_map(|state| state.session_row().cloned()).collect();
        for row in rows {
            let name = feed.name.as_str();
            let symbol = &*row.symbol;
            let value = row.value.bands();
            vwap.with_label_values(&[name, symbol]).set(value.vwap);
            close.with_label_values(&[name, symbol]).set(row.value.newest.close);
            complete.with_label_values(&[name, symbol]).set(u8::from(row.complete).into());
            if let Some(now) = health.market_time {
                let seconds = now.since(row.minute().end()).as_secs_f64();
                age.with_label_values(&[name, symbol]).set(seconds);
            }
            for (band, level) in [
                ("upper_1sd", value.upper(1.0)),
                ("upper_2sd", value.upper(2.0)),
                ("lower_1sd", value.lower(1.0)),
                ("lower_2sd", value.lower(2.0)),
            ] {
                bands.with_label_values(&[name, symbol, band]).set(level);
            }
        }
        Ok(())
    }
}
