//! Events, and what happens to slow and greedy clients.

use std::sync::Arc;
use std::time::Duration;

use sqlx::{Connection, Executor, PgConnection};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use vwapd_core::indicator::VwapSettings;

use super::server::{Server, bars};
use crate::support::database::Kind;
use crate::support::process::{PATIENCE, eventually, until};

struct Client {
    socket: TcpStream,
    received: Vec<u8>,
}

impl Client {
    async fn send(server: &Server, text: &str) -> Self {
        let mut socket = TcpStream::connect(server.address).await.unwrap();
        socket.write_all(text.as_bytes()).await.unwrap();
        Self { socket, received: vec![] }
    }

    /// Sends a request, and returns the head of its answer too.
    async fn ask(server: &Server, request: &str, headers: &str) -> (Self, String) {
        let text = format!("{request} HTTP/1.1\r\nHost: test\r\n{headers}\r\n");
        let mut client = Self::send(server, &text).await;
        let head = client.read_through("\r\n\r\n").await;
        (client, head)
    }

    async fn read_through(&mut self, end: &str) -> String {
        loop {
            if let Some(at) = memchr::memmem::find(&self.received, end.as_bytes()) {
                return String::from_utf8(self.received.drain(..at + end.len()).collect()).unwrap();
            }
            assert!(self.read_more().await, "closed before {end:?}");
        }
    }

    async fn read_more(&mut self) -> bool {
        self.received.reserve(1 << 16);
        let read = tokio::time::timeout(PATIENCE, self.socket.read_buf(&mut self.received));
        read.await.expect("neither data nor the end").is_ok_and(|count| count > 0)
    }
}

#[tokio::test]
async fn events_carry_each_committed_row_or_those_of_one_symbol() {
    let server = Server::start(&VwapSettings::default()).await;
    let mut clients = vec![];
    for (query, rows) in [("", 600), ("symbol=S00599", 1), ("rows=false", 0)] {
        let (client, head) = Client::ask(&server, &format!("GET /api/v1/events?{query}"), "").await;
        assert!(head.contains("text/event-stream"), "{head}");
        clients.push((client, rows));
    }
    server.show(server.crowd(600));
    for (mut client, rows) in clients {
        let text = client.read_through("event: commit\ndata: {\"rows\":600}\n\n").await;
        assert_eq!(text.matches("event: row\ndata: {\"symbol\":\"S00").count(), rows);
        assert_eq!(text.contains(r#""value_data":{"vwap":600.0,"#), rows > 0);
    }
}

#[tokio::test]
async fn a_listener_that_falls_behind_is_told_and_holds_nobody_up() {
    let server = Server::start(&VwapSettings::default()).await;
    let (mut client, _) = Client::ask(&server, "GET /api/v1/events", "").await;
    // The server shares this thread, so it cannot send anything meanwhile.
    (0..100).for_each(|_| server.show(server.crowd(1)));
    client.read_through("event: lagged\ndata: {\"commits\":84}").await;
    server.commit("NEXT", &bars("2025-03-03T00:00Z", &[(1.0, 1.0)])).await;
    client.read_through("NEXT").await;
}

#[tokio::test]
async fn clients_that_stop_sending_or_reading_are_dropped() {
    let timeout = Duration::from_secs(1);
    let server = Server::start_with(&VwapSettings::default(), |http| http.timeout = timeout).await;
    let mut silent = Client::send(&server, "GET /healthz HTTP/1.1\r\nHost:").await;
    let (_deaf, _) = Client::ask(&server, "GET /api/v1/events", "").await;
    assert_eq!(server.status.commits.receiver_count(), 1);

    let mut rows = server.crowd(1);
    rows[0].symbol = "S".repeat(10_000).into();
    server.status.commits.send(Arc::new(vec![rows[0].clone(); 5000])).unwrap();
    until("the listener to be dropped", || server.status.commits.receiver_count() == 0).await;
    while silent.read_more().await {}
}

#[tokio::test]
async fn at_the_connection_limit_only_probes_and_scrapes_get_through() {
    let server =
        Server::start_with(&VwapSettings::default(), |http| http.max_connections = 2).await;
    let (_listener, _) = Client::ask(&server, "GET /api/v1/events", "").await;
    let (mut second, head) = Client::ask(&server, "GET /api/v1/events", "").await;
    assert!(head.starts_with("HTTP/1.1 503"), "{head}");
    second.read_through("too many event streams").await;

    let refusal = (503, r#"{"error":"too many connections"}"#.to_owned());
    assert_eq!(server.get("/api/v1/symbols").await, refusal);
    assert_eq!(server.get("/healthz").await.0, 200);
    assert_eq!(server.get("/metrics").await.0, 200);
    drop(second);
    eventually(async || match server.get("/api/v1/symbols").await {
        (200, _) => Ok(()),
        (_, body) => Err(body),
    })
    .await;
}

#[tokio::test]
async fn nothing_but_reading_is_served_and_stopping_ends_streams() {
    let mut server = Server::start(&VwapSettings::default()).await;
    for request in ["POST /api/v1/symbols", "DELETE /", "PUT /metrics"] {
        let (_, head) = Client::ask(&server, request, "").await;
        assert!(head.starts_with("HTTP/1.1 405") && head.contains("application/json"), "{head}");
    }
    let (mut listener, _) = Client::ask(&server, "GET /api/v1/events", "").await;
    server.stop();
    while listener.read_more().await {}
}

#[tokio::test]
async fn the_chart_script_is_compressed_and_sent_only_once() {
    let server = Server::start(&VwapSettings::default()).await;
    let (_, head) =
        Client::ask(&server, "GET /assets/plotly.js", "Accept-Encoding: gzip\r\n").await;
    assert!(head.contains("content-encoding: gzip"), "{head}");
    let tag = head.lines().find_map(|line| line.strip_prefix("etag: ")).unwrap();
    let again = format!("If-None-Match: {tag}\r\n");
    let (_, head) = Client::ask(&server, "GET /assets/plotly.js", &again).await;
    assert!(head.starts_with("HTTP/1.1 304"), "{head}");
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn abandoned_requests_hold_two_timescale_connections_and_no_write_waits() {
    let timeout = Duration::from_millis(300);
    let vwap = VwapSettings::default();
    let server = Server::start_on(Kind::Timescale, &vwap, |http| http.timeout = timeout).await;
    let candles = bars("2025-03-03T00:00Z", &[(1.0, 1.0); 2]);
    server.commit("A", &candles[..1]).await;
    // Every series reads this table, and a write without quiet minutes does not.
    let mut blocker = PgConnection::connect(&server.database.url).await.unwrap();
    blocker.execute("BEGIN; LOCK vwapd_quiet_minutes").await.unwrap();

    let waiting = "SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock'";
    for _ in 0..6 {
        let (status, body) = server.get("/api/v1/series?symbol=A").await;
        assert!(status == 503 && body.contains("no answer within"), "{body}");
        assert!(server.database.value(waiting).await.parse::<u32>().unwrap() <= 2);
    }
    server.commit("A", &candles).await;
}

#[tokio::test]
async fn a_span_is_not_calculated_for_a_client_that_has_hung_up() {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &[(1.0, 1.0)])).await;
    let request = "GET /api/v1/vwap?symbol=A&from=2022-04-01T00:00Z&to=2025-03-04T00:00Z HTTP/1.1\r\nHost: test\r\n\r\n";
    for further_bytes in ["", "\r\n", request] {
        let mut client = Client::send(&server, &format!("{request}{further_bytes}")).await;
        client.socket.shutdown().await.unwrap();
        let mut answer = String::new();
        // A reset is as good as an end.
        let _ = client.socket.read_to_string(&mut answer).await;
        assert_eq!(answer, "");
    }
}
