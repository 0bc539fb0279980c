//! `vwapd import`: files of 1-minute candles into the database.
//!
//! The whole input is checked before any bar is stored. `one.rs` imports the symbol of `--symbol`.
//! `all.rs` imports the symbols that `find.rs` finds and checks for `--all-symbols`. For both,
//! `target.rs` decides where a symbol's bars go, and `report.rs` prints the result.

mod all;
mod find;
mod one;
mod report;
mod target;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use vwapd_core::market::Minute;
use vwapd_files::Setting;

use super::read_flags::{ReadFlags, name_input};
use super::{CommandResult, ConfigArgs, logging, past};
use crate::config::{Config, FeedConfig, Purpose, file_flags};
use crate::history::{Screen, verify_checksums};
use crate::net;
use crate::store::Store;

const MINUTE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct ImportArgs {
    /// Files or folders of 1-minute candles or of trades, read as one input; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The symbol to store the bars under, and to pick from a file that holds several
    #[arg(long, value_parser = parse_symbol, required_unless_present = "all_symbols")]
    symbol: Option<String>,
    /// Store every symbol, as a column or the files' names tell them
    #[arg(long, conflicts_with_all = ["symbol", "file_symbol"])]
    all_symbols: bool,
    /// The file's own name for the symbol, where that is another
    #[arg(long, value_name = "SYMBOL")]
    file_symbol: Option<String>,
    /// The feed whose prefix, session and VWAP settings apply [default: the symbol's, or the only one]
    #[arg(long, value_name = "NAME")]
    feed: Option<String>,
    /// The file has every bar from its first session to its last: a missing minute had no trades
    #[arg(long, conflicts_with = "skip_bad_rows")]
    assume_complete: bool,
    #[command(flatten)]
    config: ConfigArgs,
    #[command(
        flatten,
        next_help_heading = "The session, for a symbol that the feed does not list"
    )]
    session: past::SessionFlags,
    #[command(flatten)]
    reading: ReadFlags,
}

fn parse_symbol(text: &str) -> Result<String, String> {
    let is_name =
        !text.trim().is_empty() && !text.contains(|c: char| c.is_control() || "*?".contains(c));
    is_name.then(|| text.trim().to_owned()).ok_or("expected the name of one symbol".into())
}

/// Here `--symbol` names what is stored.
fn flag(setting: Setting, value: Option<&str>) -> String {
    if setting == Setting::Symbol {
        "--file-symbol".into()
    } else {
        file_flags::flag(setting, value)
    }
}

impl ImportArgs {
    fn screen(&self, feed: &FeedConfig) -> Screen {
        Screen {
            anomaly: feed.anomaly,
            skips_anomalies: self.reading.skip_bad_rows,
            is_minute_bars: self.reading.interval.is_some(),
            has_every_trade: self.assume_complete,
            now: Minute::containing(net::host_time()),
        }
    }

    /// Words an error in the input with this command's flags, and names the input.
    fn explain(&self, error: anyhow::Error) -> anyhow::Error {
        name_input(file_flags::respell(error, flag), &self.files)
    }
}

pub async fn run(args: ImportArgs) -> CommandResult {
    let config = args.config.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    if args.reading.interval.is_some_and(|interval| interval != MINUTE) {
        bail!("the database holds 1-minute bars, and --interval says that these are not");
    }
    let checksums = verify_checksums(&args.files).map_err(|error| args.explain(error))?;
    if checksums > 0 {
        eprintln!("note: files that match their .CHECKSUM: {checksums}");
    }
    // A bad input must not leave a new database file behind.
    let existing = match config.database.is_missing_file() {
        true => None,
        false => Some(past::open_store(&config).await?),
    };
    match &args.symbol {
        Some(name) => one::import_one(&args, &config, existing, name).await,
        None => all::import_all(&args, &config, existing).await,
    }
}

async fn open_unless_open(config: &Config, open: Option<Arc<dyn Store>>) -> Result<Arc<dyn Store>> {
    match open {
        Some(store) => Ok(store),
        None => past::open_store(config).await,
    }
}
