//! Imports the one symbol that `--symbol` names. Its files are read again for each pass, so the
//! import needs no temporary file.

use std::sync::Arc;

use anyhow::Result;
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;
use vwapd_files::{CandleReader, Input};

use super::args::ImportArgs;
use super::report::ImportReport;
use super::target::ImportTarget;
use crate::cli::{CommandResult, past};
use crate::config::Config;
use crate::history::{Import, SymbolInput, import_bars};
use crate::store::Store;

/// `existing` is `None` if the database does not exist yet.
pub async fn import_one(
    args: &ImportArgs,
    config: &Config,
    existing: Option<Arc<dyn Store>>,
    name: &str,
) -> CommandResult {
    let target = ImportTarget::find(args, config, existing.as_deref(), name).await?;
    let import = check(args, &target).map_err(|error| args.explain(error))?;
    import.findings.notes.iter().for_each(|note| eprintln!("note: {note}"));
    let store = past::open_unless_open(config, existing).await?;
    target.check_zone(args, &*store, &import.findings).await?;

    let mut report = ImportReport::new(target.stored_name.to_string(), import.findings.bars);
    let progress = past::progress_bar(&target.stored_name, import.findings.bars)?;
    let now = import.screen.now;
    let (sender, mut receiver) = mpsc::channel(2);
    let reader = tokio::task::spawn_blocking(move || {
        import.read(&mut |chunk| Ok(sender.blocking_send(chunk)?))
    });
    let chunks = stream::poll_fn(|context| receiver.poll_recv(context));
    let chunks = chunks.inspect(|chunk| progress.inc(chunk.len() as u64)).map(Ok);
    let end = stream::once(async { reader.await?.map(|_| vec![]) });
    let symbol_store = target.in_store(&*store);
    let imported = import_bars(&symbol_store, chunks.chain(end), args.assume_complete, now).await?;
    progress.finish_and_clear();
    report.add(target.stored_name, Ok(imported));
    report.print(&*store, args.assume_complete)
}

fn check(args: &ImportArgs, target: &ImportTarget) -> Result<Import> {
    let wanted = args.file_symbol.as_deref().unwrap_or(&target.symbol);
    let input = Input::Paths(args.files.clone());
    let options = args.reading.options(Some(wanted));
    let files = CandleReader::open(input, &options, &target.vwap.calendar, true)?;
    Import::check(SymbolInput::of_files(files)?, args.screen(target.feed))
}
