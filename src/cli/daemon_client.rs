//! Asks a running daemon over HTTP, for `health` and `status`.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};

use crate::net::Secret;

const TIMEOUT: Duration = Duration::from_secs(5);
const LARGEST_REPLY: u64 = 4 << 20;

pub struct DaemonReply {
    /// The status code, such as `200`.
    pub status: String,
    pub body: String,
}

/// Requests `path` from the daemon that listens on `listen`.
pub fn ask_daemon(listen: SocketAddr, path: &str, token: Option<&Secret>) -> Result<DaemonReply> {
    let address = reachable(listen);
    // As text, since a broken pipe to the daemon must not pass for a closed standard output.
    let reply = get(address, path, token)
        .map_err(|error| anyhow!("no answer from http://{address}{path}: {error}"))?;
    let (head, body) = reply.split_once("\r\n\r\n").context("the answer is not HTTP")?;
    let status = head.split(' ').nth(1).unwrap_or_default();
    Ok(DaemonReply { status: status.to_owned(), body: body.trim().to_owned() })
}

/// A daemon that listens everywhere is asked on loopback.
fn reachable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => (Ipv6Addr::LOCALHOST, address.port()).into(),
        _ => address,
    }
}

/// HTTP/1.0, whose replies are never chunked and end with the connection.
fn get(address: SocketAddr, path: &str, token: Option<&Secret>) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    let authorization = token.map(|token| format!("Authorization: Bearer {}\r\n", token.expose()));
    let authorization = authorization.unwrap_or_default();
    stream.write_all(
        format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n{authorization}\r\n").as_bytes(),
    )?;
    let mut reply = Vec::new();
    stream.take(LARGEST_REPLY).read_to_end(&mut reply)?;
    Ok(String::from_utf8_lossy(&reply).into_owned())
}
