//! `vwapd status`: asks a running daemon which symbols are incomplete, why, and what would help.
//!
//! The command prints the reply of `/api/v1/status`, either as it is or as the text of `text.rs`.

mod text;

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::CommandResult;
use super::daemon_client::ask_daemon;
use super::logging::one_line;
use crate::config::{HttpConfig, parse};
use crate::monitor::shell_word;

#[derive(clap::Args)]
pub struct StatusArgs {
    /// The symbol as it is stored, with its feed's prefix [default: a summary of all]
    symbol: Option<String>,
    /// The daemon's config file, for its http.listen and http.token_file
    #[arg(short, long, value_name = "FILE", env = "VWAPD_CONFIG")]
    config: Option<PathBuf>,
    /// Ask this address instead of the configured one
    #[arg(long, value_name = "IP:PORT", value_parser = parse::address)]
    address: Option<SocketAddr>,
    /// Print JSON, as /api/v1/status gives it
    #[arg(long)]
    json: bool,
}

pub fn run(args: &StatusArgs) -> CommandResult {
    let http = HttpConfig::load_with_token(args.config.as_deref())?;
    let path = match &args.symbol {
        Some(symbol) => {
            format!("/api/v1/status?symbol={}", utf8_percent_encode(symbol, NON_ALPHANUMERIC))
        }
        None => "/api/v1/status".to_owned(),
    };
    let reply = ask_daemon(args.address.unwrap_or(http.listen), &path, http.token.as_ref())?;
    let mut status: Value =
        serde_json::from_str(&reply.body).context("the answer is not from vwapd")?;
    match (&*reply.status, status["error"].as_str().unwrap_or_default()) {
        ("200", _) => {}
        ("401", _) => {
            bail!("the daemon wants its token; give a config with the daemon's http.token_file")
        }
        ("404", error) if args.symbol.is_none() || error.contains("this path") => {
            bail!("the daemon is of an older release, which has no status; try `vwapd health`")
        }
        (_, error) => bail!("{error}"),
    }
    if let (Some(Value::String(command)), Some(config)) = (status.get_mut("command"), &args.config)
    {
        *command += &format!(" --config {}", shell_word(&config.to_string_lossy()));
    }
    let lines = match (args.json, &args.symbol) {
        (true, _) => vec![status.to_string()],
        (false, Some(_)) => text::of_symbol(&status),
        (false, None) => text::of_feeds(&status),
    };
    let mut output = io::stdout().lock();
    for line in lines {
        let line = if args.json { line } else { one_line(&line) };
        writeln!(output, "{line}")?;
    }
    Ok(ExitCode::SUCCESS)
}
