//! `vwapd import`: files of 1-minute candles into the database.
//!
//! The whole input is checked before any bar is stored. `target.rs` decides where one symbol's bars
//! go, and `all.rs` finds the symbols of the input for `--all-symbols`.

mod all;
mod target;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::{StreamExt, stream};
use vwapd_core::market::Minute;
use vwapd_files::{CandleReader, Input, Setting};

use self::target::ImportTarget;
use super::read_flags::{ReadFlags, name_input};
use super::{CommandResult, ConfigArgs, logging, past};
use crate::config::{Config, FeedConfig, Purpose, file_flags};
use crate::history::{Import, Imported, Screen, SymbolInput, verify_checksums};
use crate::net;
use crate::store::Store;

const MINUTE: Duration = Duration::from_secs(60);
/// How many symbols are stored together. While the database takes the bars of one, the others are
/// read and calculated.
const SYMBOLS_AT_ONCE: usize = 3;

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

/// One symbol's checked bars, and where they go.
type Checked<'a> = (ImportTarget<'a>, Import);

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

    fn check_one(&self, target: &ImportTarget) -> Result<Import> {
        let wanted = self.file_symbol.as_deref().unwrap_or(&target.symbol);
        let input = Input::Paths(self.files.clone());
        let options = self.reading.options(Some(wanted));
        let files = CandleReader::open(input, &options, &target.vwap.calendar, true)?;
        Import::check(SymbolInput::of_files(files)?, self.screen(target.feed))
    }

    /// Checks the whole input. `store` is `None` if the database does not exist yet.
    async fn check<'a>(
        &self,
        config: &'a Config,
        store: Option<&dyn Store>,
    ) -> Result<Vec<Checked<'a>>> {
        let explain = |error| name_input(file_flags::respell(error, flag), &self.files);
        if self.reading.interval.is_some_and(|interval| interval != MINUTE) {
            bail!("the database holds 1-minute bars, and --interval says that these are not");
        }
        let checksums = verify_checksums(&self.files).map_err(explain)?;
        if checksums > 0 {
            eprintln!("note: files that match their .CHECKSUM: {checksums}");
        }
        let Some(name) = &self.symbol else {
            return all::check_all(self, config, store).await.map_err(explain);
        };
        let target = ImportTarget::find(self, config, store, name).await?;
        let import = self.check_one(&target).map_err(explain)?;
        Ok(vec![(target, import)])
    }
}

pub async fn run(args: ImportArgs) -> CommandResult {
    let config = args.config.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    // A bad input must not leave a new database file behind.
    let existing = match config.database.is_missing_file() {
        true => None,
        false => Some(past::open_store(&config).await?),
    };
    let checked = args.check(&config, existing.as_deref()).await?;
    print_notes(&checked);
    let store = match existing {
        Some(store) => store,
        None => past::open_store(&config).await?,
    };
    for (target, import) in &checked {
        let zone = &target.vwap.calendar.zone;
        let is_stored_zone = !args.session.names_zone() && *zone != target.feed.vwap.calendar.zone;
        if import.has_local_stamps && is_stored_zone {
            past::refuse_guessed_zone(&*store, &target.stored_name, zone).await?;
        }
    }
    store_all(&args, &*store, checked).await
}

/// Prints each note once. A note that not all symbols have names the first symbol that has it.
fn print_notes(checked: &[Checked]) {
    let mut notes: Vec<(&String, Vec<&str>)> = vec![];
    for (target, import) in checked {
        for note in &import.notes {
            match notes.iter_mut().find(|(text, _)| *text == note) {
                Some((_, symbols)) => symbols.push(&target.stored_name),
                None => notes.push((note, vec![&target.stored_name])),
            }
        }
    }
    for (note, symbols) in notes {
        match symbols.len() >= checked.len() {
            true => eprintln!("note: {note}"),
            false => eprintln!("note: {}: {note}", past::first_of(&symbols)),
        }
    }
}

/// Stores the symbols and reports the result. With `--all-symbols`, a symbol that fails does not
/// stop the others.
async fn store_all(
    args: &ImportArgs,
    store: &dyn Store,
    checked: Vec<Checked<'_>>,
) -> CommandResult {
    let subject = match &checked[..] {
        [(target, _)] => target.stored_name.to_string(),
        several => format!("{} symbols", several.len()),
    };
    let read: u64 = checked.iter().map(|(_, import)| import.bars).sum();
    let progress = past::progress_bar(&subject, read)?;
    let store_one = async |(target, import): Checked<'_>| {
        let advance = |bars| progress.inc(bars);
        let imported = import.store(&target.in_store(store), args.assume_complete, advance).await;
        (target.stored_name, imported)
    };
    let mut outcomes = stream::iter(checked).map(store_one).buffer_unordered(SYMBOLS_AT_ONCE);
    let mut total = Imported::default();
    let mut overruled = vec![];
    let mut failures = 0;
    while let Some((symbol, outcome)) = outcomes.next().await {
        match outcome {
            Ok(imported) => {
                total.bars += imported.bars;
                total.revised += imported.revised;
                total.rows += imported.rows;
                overruled.extend(imported.is_overruled.then_some(symbol));
            }
            Err(error) if args.all_symbols => {
                progress.suspend(|| eprintln!("{symbol}: {error:#}"));
                failures += 1;
            }
            Err(error) => return Err(error),
        }
    }
    progress.finish_and_clear();
    past::note_overruled(&Vec::from_iter(overruled.iter().map(|symbol| &**symbol)));
    if total.rows.incomplete > 0 && !args.assume_complete {
        eprintln!(
            "note: rows that lack some minute are marked incomplete; vwapd backfill asks the venue for \
             those minutes, and --assume-complete says that they had no trades"
        );
    }
    writeln!(
        io::stdout(),
        "{subject} in {}: bars read: {read}, stored: {}, of which corrections: {}; {}",
        store.describe(),
        total.bars,
        total.revised,
        past::describe_written(total.rows)
    )?;
    if failures > 0 {
        bail!("symbols not imported: {failures}; the others are stored");
    }
    Ok(ExitCode::SUCCESS)
}
