//! The flags of `vwapd import`.

use std::path::PathBuf;

use vwapd_core::market::Minute;
use vwapd_files::Setting;

use crate::cli::read_flags::{ReadFlags, name_input};
use crate::cli::{ConfigArgs, past};
use crate::config::{FeedConfig, file_flags};
use crate::history::Screen;
use crate::net;

#[derive(clap::Args)]
pub struct ImportArgs {
    /// Files or folders of 1-minute candles or of trades, read as one input; - is standard input
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// The symbol to store the bars under, and to pick from a file that holds several
    #[arg(long, value_parser = parse_symbol, required_unless_present = "all_symbols")]
    pub(super) symbol: Option<String>,
    /// Store every symbol, as a column or the files' names tell them
    #[arg(long, conflicts_with_all = ["symbol", "file_symbol"])]
    all_symbols: bool,
    /// The file's own name for the symbol, where that is another
    #[arg(long, value_name = "SYMBOL")]
    pub(super) file_symbol: Option<String>,
    /// The feed whose prefix, session and VWAP settings apply [default: the symbol's, or the only one]
    #[arg(long, value_name = "NAME")]
    pub(super) feed: Option<String>,
    /// The file has every bar from its first session to its last: a missing minute had no trades
    #[arg(long, conflicts_with = "skip_bad_rows")]
    pub(super) assume_complete: bool,
    #[command(flatten)]
    pub(super) config: ConfigArgs,
    #[command(
        flatten,
        next_help_heading = "The session, for a symbol that the feed does not list"
    )]
    pub(super) session: past::SessionFlags,
    #[command(flatten)]
    pub(super) reading: ReadFlags,
}

pub(super) fn parse_symbol(text: &str) -> Result<String, String> {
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
    pub(super) fn screen(&self, feed: &FeedConfig) -> Screen {
        Screen {
            anomaly: feed.anomaly,
            skips_anomalies: self.reading.skip_bad_rows,
            is_minute_bars: self.reading.interval.is_some(),
            has_every_trade: self.assume_complete,
            now: Minute::containing(net::host_time()),
        }
    }

    /// Words an error in the input with this command's flags, and names the input.
    pub(super) fn explain(&self, error: anyhow::Error) -> anyhow::Error {
        name_input(file_flags::respell(error, flag), &self.files)
    }
}
