//! `vwapd health`: a probe for images that have no curl.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::CommandResult;
use super::logging::one_line;
use crate::config::{HttpConfig, parse};

const TIMEOUT: Duration = Duration::from_secs(5);
const LARGEST_REPLY: u64 = 64 << 10;

#[derive(clap::Args)]
pub struct HealthArgs {
    /// The daemon's config file, for its http.listen
    #[arg(short, long, value_name = "FILE", env = "VWAPD_CONFIG")]
    config: Option<PathBuf>,
    /// Ask this address instead of the configured one
    #[arg(long, value_name = "IP:PORT", value_parser = parse::address)]
    address: Option<SocketAddr>,
    /// Ask /readyz instead of /healthz
    #[arg(long)]
    ready: bool,
}

pub fn run(args: &HealthArgs) -> CommandResult {
    let address = reachable(match args.address {
        Some(address) => address,
        // Any failure exits with 1: container engines reserve the other codes.
        None => {
            HttpConfig::load(args.config.as_deref())
                .map_err(|error| anyhow::anyhow!(error.0))?
                .listen
        }
    });
    let path = if args.ready { "/readyz" } else { "/healthz" };
    // As text, since a broken pipe to the daemon must not pass for a closed standard output.
    let reply = get(address, path)
        .map_err(|error| anyhow::anyhow!("no answer from http://{address}{path}: {error}"))?;
    let (head, body) = reply.split_once("\r\n\r\n").context("the answer is not HTTP")?;
    let status = head.split(' ').nth(1).unwrap_or_default();
    ensure!(status == "200", "{path} answered {status}: {}", body.trim());
    writeln!(io::stdout(), "{}", one_line(body.trim()))?;
    Ok(ExitCode::SUCCESS)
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
fn get(address: SocketAddr, path: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
    let mut reply = Vec::new();
    stream.take(LARGEST_REPLY).read_to_end(&mut reply)?;
    Ok(String::from_utf8_lossy(&reply).into_owned())
}
