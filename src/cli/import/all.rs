//! Imports every symbol of the input, for `--all-symbols`.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use futures_util::{StreamExt, stream};
use indicatif::ProgressBar;
use vwapd_core::market::{Candle, Minute};

use super::args::ImportArgs;
use super::find::{CheckedSymbol, check_all};
use super::report::ImportReport;
use crate::cli::{CommandResult, past};
use crate::config::Config;
use crate::history::{Imported, SYMBOLS_PER_IMPORT, import_together};
use crate::net;
use crate::store::Store;
use crate::tasks::lock;

/// How many groups of symbols are stored at once, each by a thread of its own. While the database
/// takes the bars of one group, another group is calculated.
const GROUPS_AT_ONCE: usize = 2;

/// `existing` is `None` if the database does not exist yet.
pub async fn import_all(
    args: &ImportArgs,
    config: &Config,
    existing: Option<Arc<dyn Store>>,
) -> CommandResult {
    let checking = check_all(args, config, existing.as_deref());
    let mut all = checking.await.map_err(|error| args.explain(error))?;
    print_notes(&all);
    let store = &*past::open_unless_open(config, existing).await?;
    for CheckedSymbol { target, findings, .. } in &all {
        target.check_zone(args, store, findings).await?;
    }
    let subject = match &all[..] {
        [only] => only.target.stored_name.to_string(),
        several => format!("{} symbols", several.len()),
    };
    let bars_read = all.iter().map(|symbol| symbol.findings.bars).sum();
    let progress = past::progress_bar(&subject, bars_read)?;
    let report = Mutex::new(ImportReport::new(subject, bars_read));

    let waiting = Mutex::new(groups(&mut all).into_iter());
    let runtime = tokio::runtime::Handle::current();
    let work = || {
        while let Some(group) = { lock(&waiting).next() } {
            let results = runtime.block_on(store_group(args, store, group, &progress))?;
            for (symbol, result) in group.iter().zip(results) {
                lock(&report).add(symbol.target.stored_name.clone(), result);
            }
        }
        anyhow::Ok(())
    };
    std::thread::scope(|scope| {
        let threads = [(); GROUPS_AT_ONCE].map(|()| scope.spawn(work));
        let ended =
            threads.map(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        ended.into_iter().collect::<Result<()>>()
    })?;
    progress.finish_and_clear();
    lock(&report).print(store, args.assume_complete)
}

/// Divides the symbols into groups of about the same size, each of one origin.
fn groups<'s, 'a>(all: &'s mut [CheckedSymbol<'a>]) -> Vec<&'s [CheckedSymbol<'a>]> {
    all.sort_by_key(|symbol| symbol.target.origin.to_string());
    let divide = |alike: &'s [CheckedSymbol<'a>]| {
        let count = alike.len().div_ceil(SYMBOLS_PER_IMPORT).next_multiple_of(GROUPS_AT_ONCE);
        alike.chunks(alike.len().div_ceil(count))
    };
    all.chunk_by(|a, b| a.target.origin == b.target.origin).flat_map(divide).collect()
}

async fn store_group(
    args: &ImportArgs,
    store: &dyn Store,
    group: &[CheckedSymbol<'_>],
    progress: &ProgressBar,
) -> Result<Vec<Result<Imported>>> {
    let targets = Vec::from_iter(group.iter().map(|symbol| symbol.target.in_store(store)));
    let advance =
        |chunk: &Result<Vec<Candle>>| progress.inc(chunk.as_ref().map_or(0, Vec::len) as u64);
    let chunks =
        group.iter().map(|it| stream::iter(it.bars.chunks().inspect(advance)).boxed_local());
    let now = Minute::containing(net::host_time());
    import_together(targets.iter().zip(chunks).collect(), args.assume_complete, now).await
}

/// Prints each note once. A note that not all symbols have names the first symbol that has it.
fn print_notes(all: &[CheckedSymbol]) {
    let mut notes: Vec<(&String, Vec<&str>)> = vec![];
    for CheckedSymbol { target, findings, .. } in all {
        for note in &findings.notes {
            match notes.iter_mut().find(|(text, _)| *text == note) {
                Some((_, symbols)) => symbols.push(&target.stored_name),
                None => notes.push((note, vec![&target.stored_name])),
            }
        }
    }
    for (note, symbols) in notes {
        match symbols.len() >= all.len() {
            true => eprintln!("note: {note}"),
            false => eprintln!("note: {}: {note}", past::first_of(&symbols)),
        }
    }
}
