//! `vwapd override`: replaces or drops one minute's bar, lists the overrides, and removes one.

mod args;
mod subject;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use vwapd_core::market::{Candle, Minute};
use vwapd_engine::batch::Override;

pub use self::args::OverrideCommand;
use self::args::OverrideTarget;
use self::subject::OverrideSubject;
use super::{CommandResult, ConfigArgs, past};
use crate::history::{RowCounts, SymbolStore, add_override, remove_override};
use crate::monitor::shell_word;
use crate::store::{StoredOverride, VenueMinute};

pub async fn run(command: OverrideCommand) -> CommandResult {
    match command {
        OverrideCommand::Add { target, bar, reason, drop: _ } => add(&target, bar, reason).await?,
        OverrideCommand::List { config, symbol } => list(&config, symbol.as_deref()).await?,
        OverrideCommand::Remove(target) => remove(&target).await?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn add(target: &OverrideTarget, bar: Option<Candle>, reason: String) -> Result<()> {
    let minute = target.time;
    let config = target.config.load_offline()?;
    let store = past::open_store(&config).await?;
    let subject = OverrideSubject::find(&config, &*store, target).await?;
    let now = subject.first_unclosed_minute(minute).await?;
    if minute >= now {
        bail!("the minute {minute} has not closed; the newest closed minute is {}", now - 1);
    }
    let bar = bar.map(|mut bar| {
        bar.time = minute.start();
        bar
    });
    let rows = add_override(&subject.target, Override { minute, bar, reason }, now).await?;
    let change = bar.map_or("is dropped".to_owned(), |bar| format!("is now {}", numbers(&bar)));
    let name = subject.target.symbol.escape_debug();
    writeln!(io::stdout(), "{name} at {minute} {change}; {}", past::describe_written(rows))?;
    note_remaining_rows(&subject.target, rows).await
}

/// Says who finishes the rows that the command has left incomplete or unchanged. The command cannot
/// see the minutes that a running daemon presumes to be quiet.
async fn note_remaining_rows(target: &SymbolStore<'_>, rows: RowCounts) -> Result<()> {
    let has_remainder = rows.incomplete + rows.unchecked > 0;
    if has_remainder && target.store.following(&target.symbol).await?.is_some() {
        eprintln!(
            "note: the daemon calculates its rows again within seconds; `vwapd status {}` shows the result",
            shell_word(&target.symbol)
        );
    }
    Ok(())
}

async fn list(config: &ConfigArgs, symbol: Option<&str>) -> Result<()> {
    let store = past::open_store(&config.load_offline()?).await?;
    let mut output = io::stdout().lock();
    let overrides = store.overrides(symbol).await?;
    if let Some(symbol) = symbol.filter(|_| overrides.is_empty()) {
        eprintln!("note: {symbol:?} has no overrides; --symbol is the exact name in its rows");
    }
    for StoredOverride { symbol, entry, set_at, behind } in overrides {
        writeln!(
            output,
            "{}\t{}\t{}\tvenue: {}\tset at {set_at}\t{}",
            symbol.escape_debug(),
            entry.minute,
            entry.bar.as_ref().map_or("dropped".into(), numbers),
            describe(behind),
            entry.reason.replace(char::is_control, " ")
        )?;
    }
    Ok(())
}

async fn remove(target: &OverrideTarget) -> Result<()> {
    let minute: Minute = target.time;
    let config = target.config.load_offline()?;
    let store = past::open_store(&config).await?;
    let subject = OverrideSubject::find(&config, &*store, target).await?;
    let name = subject.target.symbol.escape_debug().to_string();
    let overrides = store.overrides(Some(&subject.target.symbol)).await?;
    let Some(stored) = overrides.iter().find(|stored| stored.entry.minute == minute) else {
        bail!("{name} has no override at {minute}; `vwapd override list` shows the overrides");
    };
    let now = subject.first_unclosed_minute(minute).await?.max(minute + 1);
    let rows = remove_override(&subject.target, minute, now).await?;
    writeln!(
        io::stdout(),
        "{name} at {minute} is the venue's again ({}); {}",
        describe(stored.behind),
        past::describe_written(rows)
    )?;
    if matches!(stored.behind, VenueMinute::Traded | VenueMinute::Missing) {
        eprintln!(
            "note: the minute is missing again. A daemon asks the venue for it while its session is \
             unfinished; after that, run `vwapd backfill --symbol {name} --from {minute} --to {}`",
            minute + 1
        );
    }
    note_remaining_rows(&subject.target, rows).await
}

/// Returns a bar's numbers in the form of `--bar`.
fn numbers(bar: &Candle) -> String {
    format!("{},{},{},{},{}", bar.open, bar.high, bar.low, bar.close, bar.volume)
}

fn describe(minute: VenueMinute) -> String {
    match minute {
        VenueMinute::Bar(bar, _) => numbers(&bar),
        VenueMinute::Quiet => "no trades".into(),
        VenueMinute::Traded | VenueMinute::Missing => "no usable bar".into(),
    }
}
