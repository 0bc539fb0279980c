//! Starting, logging, probing and stopping.

use std::net::TcpListener;

use vwapd::internal::mock::HttpReply;

use super::rig;
use crate::support::process::{Process, eventually, vwapd};

async fn probe(url: &str, flags: &[&str]) -> (Option<i32>, String) {
    let mut command = vwapd();
    command.env("VWAPD_HTTP__LISTEN", url.replace("http://127.0.0.1", "0.0.0.0"));
    let mut probe = Process::spawn(command.arg("health").args(flags));
    (probe.exit().await.code(), probe.log())
}

#[tokio::test]
async fn without_a_command_or_a_database_it_runs_into_sqlite_and_stops_on_sigint() {
    let mut rig = rig().await;
    let file = rig.folder.path().join("state/vwapd/vwapd.db");
    rig.database_url = format!("sqlite://{}", file.display());
    let mut command = vwapd();
    command.env("XDG_STATE_HOME", rig.folder.path().join("state")).envs([
        ("VWAPD_HTTP__LISTEN", "127.0.0.1:0"),
        ("VWAPD_FEEDS__0__VENUE", "binance"),
        ("VWAPD_FEEDS__0__SYMBOLS", "BTCUSDT"),
        ("VWAPD_FEEDS__0__WS_URL", &rig.ws_url),
        ("VWAPD_FEEDS__0__REST_URL", &rig.rest_url),
    ]);
    let mut daemon = Process::spawn(&mut command);
    daemon.logs(&format!("embedded SQLite file {}", file.display())).await;
    rig.subscribed().await;
    rig.settled().await;
    daemon.signal("INT");
    assert_eq!(daemon.exit().await.code(), Some(0));
}

#[tokio::test]
async fn the_probe_tells_ready_from_alive_from_gone() {
    let rig = rig().await;
    let mut daemon = rig.start_and_settle().await;
    let url = daemon.url().await;
    let exits_with = async |code, flags: &[&str]| {
        eventually(async || {
            let (ended, log) = probe(&url, flags).await;
            if ended == Some(code) { Ok(log) } else { Err(log) }
        })
        .await
    };
    exits_with(0, &["--ready"]).await;
    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    rig.exchange.drop_connections();
    assert!(exits_with(1, &["--ready"]).await.contains("503"));
    exits_with(0, &[]).await;
    assert_eq!(daemon.terminate().await.code(), Some(0));
    assert!(exits_with(1, &[]).await.contains("/healthz"));
}

#[tokio::test]
async fn a_bad_config_exits_with_78_and_a_taken_port_with_1_in_the_logs_format() {
    let rig = rig().await;
    let mut bad = Process::spawn(rig.command("run").env("VWAPD_VWAP__ROLLING", "0"));
    assert_eq!(bad.exit().await.code(), Some(78));

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut command = rig.command("run");
    command.env("VWAPD_HTTP__LISTEN", taken.local_addr().unwrap().to_string());
    let mut blocked = Process::spawn(command.env("VWAPD_LOG__FORMAT", "json"));
    assert_eq!(blocked.exit().await.code(), Some(1));
    let log = blocked.log();
    let lines: Vec<serde_json::Value> =
        log.lines().map(|l| serde_json::from_str(l).unwrap()).collect();
    assert!(lines.last().unwrap()["message"].as_str().unwrap().contains("http.listen"), "{log}");
    assert!(rig.exchange.requests().is_empty());
}

#[tokio::test]
async fn outside_text_cannot_break_a_log_line() {
    let rig = rig().await;
    let path = rig.folder.path().join("a\nERROR forged \u{1b}[2J.toml");
    std::fs::rename(rig.write_config(), &path).unwrap();
    let daemon = Process::spawn(vwapd().arg("--config").arg(&path));
    daemon.url().await;
    std::fs::remove_file(&path).unwrap();
    daemon.signal("HUP");
    assert!(daemon.logs("cannot read").await.contains(r"a\nERROR forged \u{1b}[2J.toml"));
}
