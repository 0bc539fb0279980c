//! What systemd is told, heard on a socket of our own.

use tokio::net::UnixDatagram;
use vwapd::internal::mock::HttpReply;

use super::rig;
use crate::support::process::{PATIENCE, Process};

/// Skips messages until one contains `text`.
async fn hears(socket: &UnixDatagram, text: &str) -> String {
    let mut buffer = [0; 4096];
    let listen = async {
        loop {
            let length = socket.recv(&mut buffer).await.unwrap();
            let message = String::from_utf8_lossy(&buffer[..length]);
            if message.contains(text) {
                return message.into_owned();
            }
        }
    };
    tokio::time::timeout(PATIENCE, listen).await.unwrap_or_else(|_| panic!("no {text}"))
}

#[tokio::test]
async fn systemd_hears_of_readiness_status_reloads_and_the_stop() {
    let rig = rig().await;
    let path = rig.folder.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    let mut command = rig.command("run");
    command.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "2000000");
    let mut daemon = Process::spawn(&mut command);
    hears(&socket, "READY=1").await;
    hears(&socket, "STATUS=binance: 1 symbols, 0 incomplete, 1/1 connections").await;

    daemon.signal("HUP");
    assert!(hears(&socket, "RELOADING=1").await.contains("MONOTONIC_USEC="));
    hears(&socket, "READY=1").await;

    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    rig.exchange.drop_connections();
    hears(&socket, "0/1 connections").await;
    hears(&socket, "WATCHDOG=1").await;

    daemon.signal("TERM");
    hears(&socket, "STOPPING=1").await;
    assert_eq!(daemon.exit().await.code(), Some(0));
}
