//! Finds and checks every symbol of the input, for `import --all-symbols`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use futures_util::{StreamExt, TryStreamExt, stream};
use vwapd_core::market::Symbol;
use vwapd_files::{CandleReader, Input, Note, split_by_symbol_column};

use super::args::{ImportArgs, parse_symbol};
use super::target::ImportTarget;
use crate::cli::past;
use crate::config::{Config, file_flags};
use crate::history::{Import, ImportFindings, Spool, SpooledBars, SymbolInput, symbol_of_file};
use crate::store::Store;

/// One symbol's checked bars, and where they go.
pub struct CheckedSymbol<'a> {
    pub target: ImportTarget<'a>,
    pub bars: SpooledBars,
    pub findings: ImportFindings,
}

/// Returns the checked bars of each symbol, sorted by stored name, and prints the notes on the
/// input as a whole.
pub async fn check_all<'a>(
    args: &ImportArgs,
    config: &'a Config,
    store: Option<&dyn Store>,
) -> Result<Vec<CheckedSymbol<'a>>> {
    let options = args.reading.options(None);
    let (with_column, by_name, notes) = split_by_symbol_column(&args.files, &options)?;
    print_notes(&notes);
    let spool = Spool::new()?;
    let mut all = check_named_files(args, config, store, by_name, &spool).await?;
    if !with_column.is_empty() {
        all.extend(check_columns(args, config, store, with_column, &spool).await?);
    }
    all.sort_by(|a, b| a.target.stored_name.cmp(&b.target.stored_name));
    let names = Vec::from_iter(all.iter().map(|symbol| &symbol.target.stored_name));
    if let Some([twice, _]) = names.array_windows().find(|[a, b]| a == b) {
        bail!(
            "the input has {twice} under two names, or both in a column and in a file's name; import those apart"
        );
    }
    Ok(all)
}

fn print_notes(notes: &[Note]) {
    notes.iter().for_each(|note| eprintln!("note: {}", file_flags::note_text(note)));
}

/// Checks the files that hold one symbol each, which their names tell. Several symbols are checked
/// at once.
async fn check_named_files<'a>(
    args: &ImportArgs,
    config: &'a Config,
    store: Option<&dyn Store>,
    files: Vec<PathBuf>,
    spool: &Arc<Spool>,
) -> Result<Vec<CheckedSymbol<'a>>> {
    let mut by_name = BTreeMap::<String, Vec<PathBuf>>::new();
    for path in files {
        let Some(name) = symbol_of_file(&path) else {
            bail!(
                "{} has no symbol column, and is not named like one symbol's 1-minute bars \
                 (BTCUSDT-1m-2025-01.zip, SPY.csv); leave it out, or import it with --symbol",
                path.display()
            );
        };
        by_name.entry(name.to_owned()).or_default().push(path);
    }
    // Two spellings of a name may be one stored symbol.
    let mut by_symbol = BTreeMap::<Symbol, (ImportTarget, Vec<PathBuf>)>::new();
    for (name, files) in by_name {
        let target = ImportTarget::find(args, config, store, &name).await?;
        by_symbol.entry(target.stored_name.clone()).or_insert((target, vec![])).1.extend(files);
    }
    let progress = past::progress_bar("checking", by_symbol.len() as u64)?;
    let check = async |(target, files): (ImportTarget<'a>, Vec<PathBuf>)| {
        let screen = args.screen(target.feed);
        let options = args.reading.options(None);
        let spool = spool.clone();
        let calendar = target.vwap.calendar.clone();
        // The reader names the file at fault only if it has several.
        let context = match &files[..] {
            [only] => only.display().to_string(),
            _ => target.symbol.clone(),
        };
        let checking = tokio::task::spawn_blocking(move || {
            let reader = CandleReader::open(Input::Paths(files), &options, &calendar, true)?;
            Import::check_into(SymbolInput::of_files(reader)?, screen, &spool)
        });
        let checked = checking.await?.map_err(|error| file_flags::respell(error, file_flags::flag));
        progress.inc(1);
        let (bars, findings) = checked.context(context)?;
        anyhow::Ok(CheckedSymbol { target, bars, findings })
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    stream::iter(by_symbol.into_values()).map(check).buffered(cores).try_collect().await
}

/// Checks the files that have a symbol column. They are read as one input, with the session times
/// of the first feed that could be meant.
async fn check_columns<'a>(
    args: &ImportArgs,
    config: &'a Config,
    store: Option<&dyn Store>,
    files: Vec<PathBuf>,
    spool: &Arc<Spool>,
) -> Result<Vec<CheckedSymbol<'a>>> {
    let mut calendar = past::feeds_named(config, args.feed.as_deref())?[0].vwap.calendar.clone();
    args.session.apply(&mut calendar);
    let options = args.reading.options(None);
    let reader = CandleReader::open(Input::Paths(files), &options, &calendar, true)?;
    let (inputs, mut notes) = SymbolInput::of_each_symbol(&reader)?;
    notes.retain(|note| !matches!(note, Note::Symbols(_)));
    print_notes(&notes);
    let has_local_stamps = notes.iter().any(|note| matches!(note, Note::LocalStamps(_)));
    let mut all = vec![];
    for (name, input) in inputs {
        let name = parse_symbol(&name).map_err(|why| anyhow!("the symbol {name:?}: {why}"))?;
        let target = ImportTarget::find(args, config, store, &name).await?;
        if has_local_stamps && target.vwap.calendar.zone != calendar.zone {
            bail!(
                "the stamps name no zone, and the sessions of {name} have another zone than the feed's; give --input-timezone"
            );
        }
        if reader.has_running_total() && target.vwap.calendar != calendar {
            bail!(
                "the volume is a running total, and {name} has other sessions than the feed's; import it with --symbol"
            );
        }
        let (bars, findings) =
            Import::check_into(input, args.screen(target.feed), spool).context(name)?;
        all.push(CheckedSymbol { target, bars, findings });
    }
    Ok(all)
}
