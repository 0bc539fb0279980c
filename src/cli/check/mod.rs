//! `vwapd check` validates the config and prints what the config means.
//!
//! The command loads the config with the same code as the daemon, so a bad config gives the same
//! message and the exit code 78. It contacts a database, a venue or a webhook only if a flag asks
//! for that. If such a trial fails, the exit code is 1.
//!
//! [`run`] first prints the database, the HTTP address, the feeds, composites and webhooks, and any
//! warnings. `growth` adds an estimate of how fast the database fills. Then the flags add trials:
//!
//! - `--send-test` sends each webhook a made-up event, through `cli::send_test`.
//! - `--connect` tries the database and each feed, through `cli::connect`.
//! - `--for` and `--record` extend `--connect`: `compare` streams each feed for a while and
//!   compares the streamed bars with those of REST.
//!
//! Two flags skip all of this. `--reload` only validates the file as a reload would. `--replay`
//! repeats the comparison on a recording, and needs neither a config nor a network.

pub(super) mod compare;
pub(super) mod growth;

use std::cell::RefCell;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;

use super::config_args::open_store;
use super::{CommandResult, ConfigArgs, connect, send_test};
use crate::cli::check::compare::{Recorder, WatchOptions};
use crate::config::{Config, FeedConfig, Purpose, Shard, parse};

const SYMBOLS_SHOWN: usize = 8;
const RECORDED_DURATION: Duration = Duration::from_mins(3);

#[derive(clap::Args)]
pub struct CheckArgs {
    #[command(flatten)]
    config: ConfigArgs,
    /// Also try the database and each feed, and exit with 1 if any fails
    #[arg(long)]
    connect: bool,
    /// Also send each webhook one made-up event, and exit with 1 if any fails
    #[arg(long, conflicts_with_all = ["reload", "replay"])]
    send_test: bool,
    /// Only judge the file as a reload would, without reading secret files
    #[arg(long, conflicts_with = "connect")]
    reload: bool,
    /// Stream for this long, such as 3m, then compare the bars with REST's, and exit with 1 if any differs
    #[arg(long = "for", value_name = "DURATION", requires = "connect", value_parser = duration)]
    duration: Option<Duration>,
    /// Save the frames and replies, without keys, for --replay; implies --for 3m
    #[arg(long, value_name = "FILE", requires = "connect")]
    record: Option<PathBuf>,
    /// The most that --record writes, in megabytes
    #[arg(long, value_name = "MB", default_value_t = 64, requires = "record", value_parser = clap::value_parser!(u64).range(1..=4096))]
    record_limit: u64,
    /// Try a stock venue's stream even if a daemon may hold the account's one connection
    #[arg(long, requires = "connect")]
    take_connection: bool,
    /// Judge a recording again; needs no config and no network
    #[arg(long, value_name = "FILE", conflicts_with_all = ["connect", "reload", "duration", "record"])]
    replay: Option<PathBuf>,
}

fn duration(text: &str) -> Result<Duration, String> {
    let is_allowed =
        |duration: &Duration| !duration.is_zero() && *duration <= Duration::from_hours(1);
    Some(parse::duration(text)?).filter(is_allowed).ok_or("expected 1s to 1h".into())
}

const fn exit_code(works: bool) -> ExitCode {
    if works { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

pub async fn run(args: CheckArgs) -> CommandResult {
    if let Some(path) = &args.replay {
        return Ok(exit_code(connect::replay(path)?));
    }
    if args.reload {
        args.config.load_for(Purpose::ReloadCheck)?;
        return Ok(ExitCode::SUCCESS);
    }
    let config = args.config.load_to_stream(Purpose::Start)?;
    let store = open_store(&config)?;
    let mut out = io::stdout();
    writeln!(out, "the config is valid")?;
    writeln!(out, "database: {}", store.describe())?;
    writeln!(out, "http: {}", config.http.listen)?;
    for feed in &config.feeds {
        writeln!(out, "{}", summary(feed))?;
    }
    for composite in &config.composites {
        writeln!(out, "composite {}: {}", composite.symbol, composite.member_names().join(", "))?;
    }
    writeln!(out, "growth: {}", growth::describe(&config))?;
    for webhook in &config.webhooks {
        writeln!(out, "{}", send_test::summary(webhook))?;
    }
    for warning in store.warnings().iter().chain(&config.warnings()) {
        writeln!(out, "warning: {warning}")?;
    }
    if config.http.token.is_none() && !config.http.listen.ip().to_canonical().is_loopback() {
        writeln!(
            out,
            "warning: http.listen is beyond loopback and http.token_file is not set, so anyone who \
             reaches the port can read the API"
        )?;
    }
    let webhooks_work = !args.send_test || send_test::report(&config.webhooks).await?;
    Ok(exit_code((!args.connect || try_connections(&args, &config).await?) && webhooks_work))
}

async fn try_connections(args: &CheckArgs, config: &Config) -> anyhow::Result<bool> {
    let failure = |path: &Path| format!("cannot record to {}", path.display());
    let create = |path: &PathBuf| {
        Recorder::create(path, args.record_limit * 1_000_000).with_context(|| failure(path))
    };
    let recorder = args.record.as_ref().map(create).transpose()?.map(RefCell::new);
    let duration = args.duration.or(recorder.as_ref().map(|_| RECORDED_DURATION));
    if let Some(duration) = duration {
        writeln!(
            io::stdout(),
            "streaming for {} s, and then until the last bars are final",
            duration.as_secs()
        )?;
    }
    let watch = duration.map(|duration| WatchOptions { duration, recorder: recorder.as_ref() });
    let works = connect::report(config, watch, args.take_connection).await;
    if let Some((path, recorder)) = args.record.as_ref().zip(recorder) {
        let bytes = recorder.into_inner().finish().with_context(|| failure(path))?;
        let _ = writeln!(io::stdout(), "recorded {bytes} bytes in {}", path.display());
    }
    Ok(works)
}

fn summary(feed: &FeedConfig) -> String {
    let shown = feed.symbols.iter().take(SYMBOLS_SHOWN);
    let mut symbols: Vec<String> = shown.map(|s| format!("{}{s}", feed.symbol_prefix)).collect();
    if feed.symbols.len() > SYMBOLS_SHOWN {
        symbols.push(format!("and {} more", feed.symbols.len() - SYMBOLS_SHOWN));
    }
    symbols.extend(feed.excluded.iter().map(|entry| format!("not {}{entry}", feed.symbol_prefix)));
    if feed.shard != Shard::WHOLE {
        symbols.push(format!("shard {}", feed.shard));
    }
    let vwap = &feed.vwap;
    let calendar = &feed.vwap.calendar;
    let indicators = vwap.indicators(feed.venue_name());
    let indicators: Vec<&str> = indicators.iter().map(|indicator| &*indicator.name).collect();
    format!(
        "feed {} ({}): {}\n  {}; {} price, {} bands; sessions from {} {}{}",
        feed.name,
        feed.venue_name(),
        symbols.join(", "),
        indicators.join(", "),
        vwap.price.name(),
        vwap.bands.name(),
        calendar.start.strftime("%H:%M"),
        calendar.zone.iana_name().unwrap_or("UTC"),
        calendar.trading_days.name().map(|name| format!(", calendar {name}")).unwrap_or_default(),
    )
}
