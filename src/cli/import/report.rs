//! Adds up the results of an import's symbols, and prints them.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use vwapd_core::market::Symbol;

use crate::cli::{CommandResult, past};
use crate::history::Imported;
use crate::store::Store;

pub struct ImportReport {
    /// The symbol, or the number of symbols.
    subject: String,
    bars_read: u64,
    total: Imported,
    overruled: Vec<Symbol>,
    /// One line for each symbol that has failed.
    failures: Vec<String>,
}

impl ImportReport {
    pub fn new(subject: String, bars_read: u64) -> Self {
        Self { subject, bars_read, total: Imported::default(), overruled: vec![], failures: vec![] }
    }

    pub fn add(&mut self, symbol: Symbol, outcome: Result<Imported>) {
        match outcome {
            Ok(imported) => {
                self.total.bars += imported.bars;
                self.total.revised += imported.revised;
                self.total.overridden += imported.overridden;
                self.total.rows += imported.rows;
                self.overruled.extend(imported.is_overruled.then_some(symbol));
            }
            Err(error) => self.failures.push(format!("{symbol}: {error:#}")),
        }
    }

    /// Prints the result, and fails if any symbol has failed.
    pub fn print(&self, store: &dyn Store, has_every_bar: bool) -> CommandResult {
        let Self { subject, bars_read, total, overruled, failures } = self;
        failures.iter().for_each(|line| eprintln!("{line}"));
        past::note_overruled(&Vec::from_iter(overruled.iter().map(|symbol| &**symbol)));
        if total.overridden > 0 {
            eprintln!(
                "note: bars that do not count, because an override stands in their place: {}; \
                 see vwapd override list",
                total.overridden
            );
        }
        if total.rows.incomplete > 0 && !has_every_bar {
            eprintln!(
                "note: rows that lack some minute are marked incomplete; vwapd backfill asks the venue for \
                 those minutes, and --assume-complete says that they had no trades"
            );
        }
        writeln!(
            io::stdout(),
            "{subject} in {}: bars read: {bars_read}, stored: {}, of which corrections: {}; {}",
            store.describe(),
            total.bars,
            total.revised,
            past::describe_written(total.rows)
        )?;
        if !failures.is_empty() {
            bail!("symbols not imported: {}; the others are stored", failures.len());
        }
        Ok(ExitCode::SUCCESS)
    }
}
