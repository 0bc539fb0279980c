//! Real replies against `/api/v1/openapi.json`.

use std::process::Command;

use serde_json::{Value, json};
use vwapd::Price;
use vwapd_core::indicator::VwapSettings;

use super::server::{Server, bars};
use crate::support::exchange::time;

const REQUESTS: &[&str] = &[
    "/api/v1/feeds",
    "/api/v1/crossings?symbol=A&from=2025-03-02T00:00Z&to=2025-03-04T00:00Z",
    "/api/v1/openapi.json",
    "/api/v1/symbols",
    "/api/v1/status",
    "/api/v1/status?symbol=A",
    "/api/v1/symbols?search=a&feed=main&complete=true&sort=age&order=desc&offset=0&limit=5",
    "/api/v1/symbols?min_abs_distance=0&max_abs_distance=9.5&sort=abs_distance",
    "/api/v1/symbols?limit=0",
    "/api/v1/symbols?stored=true&symbol=A&sort=match",
    "/api/v1/records?symbol=A&from=2025-03-02&to=2025-03-03",
    "/api/v1/series?symbol=A&at=2025-03-02T12:00Z",
    "/api/v1/series?symbol=A&from=2025-03-02T00:00Z&points_from=2025-03-03T00:00Z&to=2025-03-04T00:00Z",
    "/api/v1/series?symbol=A",
    "/api/v1/series?symbol=A&date=2025-03-03&timezone=UTC&session_start=00:00&interval=2m",
    "/api/v1/series?symbol=A&from=2025-03-02T00:00Z&to=2025-03-04T00:00Z&bands=weighted&price=close",
    "/api/v1/series?symbol=unknown",
    "/api/v1/vwap?symbol=A&from=2025-03-02T00:00Z&to=2025-03-04T00:00Z&bands=weighted&price=close",
    "/api/v1/vwap?symbol=A&from=2025-03-03T00:00Z",
    "/api/v1/vwap?symbol=A&from=2025-01-01T00:00Z&to=2025-01-02T00:00Z",
    "/api/v1/average-price?symbol=A",
    "/api/v1/average-price?symbol=A&at=2025-01-01T00:00Z&period=2",
    "/api/v1/events?symbol=A&rows=maybe",
    "/api/v1/stream?symbols=unknown&since=2025-03-03T00:00Z",
    "/healthz",
    "/readyz",
    "/metrics",
];

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn the_openapi_document_is_valid_and_describes_real_replies() {
    let vwap = VwapSettings { extra_bands: vec![2.5], price: Price::Traded, ..Default::default() };
    let server = Server::start(&vwap).await;
    server.commit("A", &bars("2025-03-02T00:00Z", &[(1.0, 1.0)])).await;
    let idle_then_busy = [[(2.0, 0.0); 6], [(3.0, 1.0); 6]].concat();
    server.commit("A", &bars("2025-03-03T00:01Z", &idle_then_busy)).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:20Z"));

    let mut replies = vec![];
    for url in REQUESTS {
        let (status, body) = server.get(url).await;
        replies.push(json!({ "url": url, "status": status, "body": body }));
    }
    let job: Value = json!({ "document": server.api("openapi.json").await, "replies": replies });
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, job.to_string()).unwrap();
    let mut python = Command::new(std::env::var_os("TEST_PYTHON").unwrap());
    let output = python.args(["-c", include_str!("openapi.py")]).arg(file.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
