//! `/healthz`, `/readyz`, `/metrics` and `/api/v1/feeds`.

use serde_json::json;
use vwapd::internal::monitor::{FeedHealth, Role};
use vwapd_core::indicator::VwapSettings;

use super::server::{Server, bars, healthy_feed, heartbeat};
use crate::support::exchange::time;

#[tokio::test]
async fn readyz_names_what_is_not_ready_while_healthz_passes() {
    let server = Server::start(&VwapSettings::default()).await;
    let good = server.feed.health().clone();
    let error = |text: &str| Some(text.to_owned());
    for (health, cause) in [
        (FeedHealth::default(), "waiting for the database"),
        (FeedHealth { database_error: error("disk full"), ..good.clone() }, "database: disk full"),
        (FeedHealth { symbols: 0, ..good.clone() }, "it has no symbols"),
        (FeedHealth { incomplete_symbols: 2, ..good.clone() }, "every symbol is loading"),
        (
            FeedHealth { connections_wanted: 2, stream_error: error("refused"), ..good.clone() },
            "1 of 2 connections are up: refused",
        ),
    ] {
        *server.feed.health() = health;
        let (status, body) = server.get("/readyz").await;
        assert!(status == 503 && body.contains(&format!("feed main: {cause}")), "{status} {body}");
        assert_eq!(server.get("/healthz").await.0, 200);
    }
    server.status.remove("main");
    assert_eq!(server.get("/readyz").await, (503, "not ready\nno feed has started\n".into()));
}

#[tokio::test]
async fn a_standby_is_ready_and_so_is_a_feed_with_one_bad_symbol() {
    let server = Server::start(&VwapSettings::default()).await;
    server.feed.health().incomplete_symbols = 1;
    server.feed.health().rejected_symbols.insert("BTCUSTD".into(), "not listed".into());
    assert_eq!(server.get("/readyz").await, (200, "ready\n".into()));
    assert_eq!(
        server.api("feeds").await["feeds"][0]["warnings"],
        json!(["1 of 2 symbols are loading or incomplete", "rejected BTCUSTD: not listed"])
    );
    *server.feed.health() = FeedHealth { role: Role::Standby, ..FeedHealth::default() };
    assert_eq!(server.get("/readyz").await.0, 200);
}

#[tokio::test]
async fn healthz_fails_when_a_loop_hangs() {
    let server = Server::start(&VwapSettings::default()).await;
    server.feed.health().heartbeat = heartbeat(0);
    assert_eq!(server.get("/healthz").await, (200, "ok\n".into()));
    server.feed.health().heartbeat = heartbeat(31);
    assert_eq!(server.get("/healthz").await, (503, "not healthy\nfeed main hangs\n".into()));
}

#[tokio::test]
async fn metrics_follow_the_feeds_and_do_not_grow_with_symbols() {
    let server = Server::start(&VwapSettings::default()).await;
    let other = healthy_feed("other", &VwapSettings::default());
    other.counters.reconnects.inc_by(3);
    other.health().newest_bar = Some(time("2025-03-03T00:00Z"));
    other.health().market_time = Some(time("2025-03-03T00:01:20Z"));
    server.status.add(other);
    server.show(server.crowd(100));

    let (_, text) = server.get("/metrics").await;
    for line in [
        r#"vwapd_reconnects_total{feed="main"} 0"#,
        r#"vwapd_reconnects_total{feed="other"} 3"#,
        r#"vwapd_newest_bar_age_seconds{feed="other"} 20"#,
        "# TYPE vwapd_reconnects_total counter",
        "# TYPE vwapd_connections gauge",
    ] {
        assert_eq!(text.lines().filter(|own| *own == line).count(), 1, "{line} in {text}");
    }
    assert!(!text.contains("symbol="));
    server.status.remove("other");
    assert!(!server.get("/metrics").await.1.contains("other"));
}

#[tokio::test]
async fn symbol_gauges_are_a_setting_and_every_metric_is_documented() {
    let server =
        Server::start_with(&VwapSettings::default(), |http| http.symbol_metrics = true).await;
    server.commit("A\"B", &bars("2025-03-03T00:00Z", &[(100.0, 1.0), (110.0, 3.0)])).await;
    server.feed.health().newest_bar = Some(time("2025-03-03T00:01Z"));
    server.feed.health().market_time = Some(time("2025-03-03T00:02:07Z"));
    server.feed.health().heartbeat = heartbeat(0);
    server.get("/healthz").await;

    let (_, text) = server.get("/metrics").await;
    assert!(text.contains("vwapd_symbol_vwap{feed=\"main\",symbol=\"A\\\"B\"} 107.5\n"), "{text}");
    assert!(text.contains("vwapd_symbol_age_seconds{feed=\"main\",symbol=\"A\\\"B\"} 7\n"));
    let manual = include_str!("../../../docs/metrics.md");
    for declaration in text.lines().filter_map(|line| line.strip_prefix("# TYPE vwapd_")) {
        let name = declaration.split(' ').next().unwrap();
        assert!(manual.contains(&format!("`vwapd_{name}`")), "docs/metrics.md lacks {name}");
    }
}
