//! `vwapd check`: validates the config and shows what it means.

use std::io::{self, Write};
use std::process::ExitCode;

use super::config_args::open_store;
use super::{ConfigArgs, Outcome, connect};
use crate::config::{FeedConfig, Purpose, Shard};

const SYMBOLS_SHOWN: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Also try the database and each feed, and exit with 1 if any fails
    #[arg(long)]
    connect: bool,
    /// Only judge the file as a reload would, without reading secret files
    #[arg(long, conflicts_with = "connect")]
    reload: bool,
}

pub async fn run(args: Args) -> Outcome {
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
    let works = !args.connect || connect::report(&config).await;
    Ok(if works { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn summary(feed: &FeedConfig) -> String {
    let shown = feed.symbols.iter().take(SYMBOLS_SHOWN);
    let mut symbols: Vec<String> = shown.map(|s| format!("{}{s}", feed.symbol_prefix)).collect();
    if feed.symbols.len() > SYMBOLS_SHOWN {
        symbols.push(format!("and {} more", feed.symbols.len() - SYMBOLS_SHOWN));
    }
    if feed.shard != Shard::WHOLE {
        symbols.push(format!("shard {}", feed.shard));
    }
    let (vwap, calendar) = (&feed.vwap, &feed.vwap.calendar);
    let indicators = vwap.indicators(feed.venue.name);
    let indicators: Vec<&str> = indicators.iter().map(|indicator| &*indicator.name).collect();
    format!(
        "feed {} ({}): {}\n  {}; {} price, {} bands; sessions from {} {}{}",
        feed.name,
        feed.venue.name,
        symbols.join(", "),
        indicators.join(", "),
        vwap.price.name(),
        vwap.bands.name(),
        calendar.start.strftime("%H:%M"),
        calendar.zone.iana_name().unwrap_or("UTC"),
        calendar.trading_days.name().map(|name| format!(", calendar {name}")).unwrap_or_default(),
    )
}
