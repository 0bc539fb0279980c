//! `vwapd import`: a file of 1-minute candles into the database.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, bail};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Symbol};
use vwapd_core::series::Origin;
use vwapd_files::{CandleReader, Input, Setting};

use super::read_flags::{ReadFlags, name_input};
use super::{CommandResult, ConfigArgs, logging, past};
use crate::config::{Config, FeedConfig, Purpose, file_flags};
use crate::history::{Import, Screen, SymbolStore};
use crate::net;

const MINUTE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct ImportArgs {
    /// Files or folders of 1-minute candles or of trades, read as one input; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The symbol to store the bars under, and to pick from a file that holds several
    #[arg(long, value_parser = parse_symbol)]
    symbol: String,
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
    /// The settings for sessions that are not stored yet. A symbol that the feed does not list goes on with its stored session times.
    async fn vwap(
        &self,
        config: &Config,
        feed: &FeedConfig,
        stored_name: &Symbol,
    ) -> Result<VwapSettings> {
        let mut vwap = feed.vwap.clone();
        let is_listed = past::lists(feed, &self.symbol);
        if !is_listed && !config.database.is_missing_file() {
            let store = past::open_store(config).await?;
            let stored = past::stored_settings(&*store, stored_name, None, &vwap).await?;
            vwap.calendar = self.session.over_stored(&stored.calendar, &feed.vwap.calendar);
        }
        self.session.apply(&mut vwap.calendar);
        if vwap != feed.vwap && is_listed {
            bail!(
                "the feed {} decides the sessions of {}; for the zone of the file's stamps, use --input-timezone",
                feed.name,
                self.symbol
            );
        }
        Ok(vwap)
    }

    fn check_file(&self, feed: &FeedConfig, vwap: &VwapSettings, symbol: &str) -> Result<Import> {
        if self.reading.interval.is_some_and(|interval| interval != MINUTE) {
            bail!("the database holds 1-minute bars, and --interval says that these are not");
        }
        let wanted = self.file_symbol.as_deref().unwrap_or(symbol);
        let input = Input::Paths(self.files.clone());
        let options = self.reading.options(Some(wanted));
        let file = CandleReader::open(input, &options, &vwap.calendar, true)?;
        let screen = Screen {
            anomaly: feed.anomaly,
            skips_anomalies: self.reading.skip_bad_rows,
            is_minute_bars: self.reading.interval.is_some(),
            has_every_trade: self.assume_complete,
            now: Minute::containing(net::host_time()),
        };
        Import::check(file, screen)
    }
}

pub async fn run(args: ImportArgs) -> CommandResult {
    let config = args.config.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    let feed = past::feed_of(&past::feeds_named(&config, args.feed.as_deref())?, &args.symbol)?;
    let symbol = past::venue_spelling(feed, &args.symbol);
    let vwap = args.vwap(&config, feed, &feed.stored_name(&symbol)).await?;
    let import = args
        .check_file(feed, &vwap, &symbol)
        .map_err(|error| name_input(file_flags::respell(error, flag), &args.files))?;
    import.notes.iter().for_each(|note| eprintln!("note: {note}"));

    let store = past::open_store(&config).await?;
    let has_feed = args.feed.is_some() || past::lists(feed, &symbol);
    let origin = if has_feed { feed.origin() } else { Origin::file() };
    let symbol = feed.stored_name(&symbol);
    if import.has_local_stamps
        && !args.session.names_zone()
        && vwap.calendar.zone != feed.vwap.calendar.zone
    {
        past::refuse_guessed_zone(&*store, &symbol, &vwap.calendar.zone).await?;
    }
    let symbol_store =
        SymbolStore { store: &*store, lease: None, vwap: vwap.into(), origin, symbol };
    let read = import.bars;
    let bar = past::progress_bar(&symbol_store.symbol, import.bars)?;
    let imported = import.store(&symbol_store, args.assume_complete, |bars| bar.inc(bars)).await?;
    bar.finish_and_clear();
    if imported.is_overruled {
        past::note_overruled(&[&symbol_store.symbol]);
    }

    if imported.rows.incomplete > 0 && !args.assume_complete {
        eprintln!(
            "note: rows that lack some minute are marked incomplete; vwapd backfill asks the venue for \
             those minutes, and --assume-complete says that they had no trades"
        );
    }
    writeln!(
        io::stdout(),
        "{} in {}: bars read: {read}, stored: {}, of which corrections: {}; {}",
        symbol_store.symbol,
        store.describe(),
        imported.bars,
        imported.revised,
        past::describe_written(imported.rows)
    )?;
    Ok(ExitCode::SUCCESS)
}
