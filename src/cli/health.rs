//! `vwapd health`: a probe for images that have no curl.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;

use super::CommandResult;
use super::daemon_client::{DaemonReply, ask_daemon};
use super::logging::one_line;
use crate::config::{HttpConfig, parse};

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
    let address = match args.address {
        Some(address) => address,
        // Any failure exits with 1: container engines reserve the other codes.
        None => {
            HttpConfig::load(args.config.as_deref())
                .map_err(|error| anyhow::anyhow!(error.0))?
                .listen
        }
    };
    let path = if args.ready { "/readyz" } else { "/healthz" };
    let DaemonReply { status, body } = ask_daemon(address, path, None)?;
    ensure!(status == "200", "{path} answered {status}: {body}");
    writeln!(io::stdout(), "{}", one_line(&body))?;
    Ok(ExitCode::SUCCESS)
}
