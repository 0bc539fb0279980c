//! `vwapd anchor`: adds, lists and removes saved anchors.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use vwapd_core::composite::COMPOSITE_VENUE;
use vwapd_core::market::{Minute, Symbol};
use vwapd_core::vwap::parse;
use vwapd_engine::batch::Edit;

use super::past::{self, When};
use super::{CommandResult, ConfigArgs};
use crate::config::{FeedConfig, SymbolList};
use crate::history::make_edits;
use crate::net;
use crate::store::Store;

#[derive(clap::Subcommand)]
pub enum AnchorCommand {
    /// Keep a vwap_NAME row for one symbol, from an instant on
    Add {
        #[command(flatten)]
        target: Target,
        /// An instant with its offset, or a date for the start of that session
        #[arg(long, value_name = "WHEN", value_parser = past::parse_when)]
        since: When,
        /// The feed that runs the symbol, if several could be meant
        #[arg(long, value_name = "NAME")]
        feed: Option<String>,
    },
    /// Print each saved anchor's symbol, name and instant
    List {
        #[command(flatten)]
        config: ConfigArgs,
        /// Only this symbol's
        #[arg(long)]
        symbol: Option<String>,
    },
    /// Stop keeping an anchor; its rows of earlier sessions stay
    Remove(Target),
}

#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    config: ConfigArgs,
    /// The symbol as it is stored, with its feed's prefix
    #[arg(long)]
    symbol: String,
    /// Up to 32 letters, digits and underscores
    #[arg(long, value_parser = parse::anchor_name)]
    name: String,
}

pub async fn run(command: AnchorCommand) -> CommandResult {
    match command {
        AnchorCommand::Add { target, since, feed } => add(target, since, feed.as_deref()).await?,
        AnchorCommand::List { config, symbol } => list(&config, symbol).await?,
        AnchorCommand::Remove(target) => remove(target).await?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn add(target: Target, since: When, feed: Option<&str>) -> Result<()> {
    let config = target.config.load_offline()?;
    let name = target.name;
    if config.composites.iter().any(|composite| *composite.symbol == *target.symbol) {
        return Err(is_composite(&target.symbol));
    }
    let feed = past::feed_of(&past::feeds_named(&config, feed)?, &target.symbol)?;
    feed.vwap.check_saved(&name).map_err(|clash| anyhow!(clash))?;
    let store = past::open_store(&config).await?;
    let symbol = stored_name(&*store, feed, &target.symbol).await?;
    let present = past::stored_settings(&*store, &symbol, None, &feed.vwap).await?;
    if present.check_saved(&name).is_err() {
        bail!(
            "the newest session of {} has an anchor named {name} from a config",
            symbol.escape_debug()
        );
    }
    let since = match since {
        When::Date(date) => {
            let stored = past::stored_settings(&*store, &symbol, Some(since), &feed.vwap).await?;
            stored.calendar.session_on(date).span().start
        }
        When::Instant(time) => Minute::at_or_after(time),
    };
    let shown = symbol.escape_debug().to_string();
    match find(&*store, &symbol, &name).await? {
        Some(old) if old != since => {
            bail!("{shown} has an anchor {name} already, since {old}; remove it first")
        }
        Some(_) => {}
        None => {
            make_edits(&*store, &symbol, vec![Edit::SetAnchor(name.clone(), Some(since))]).await?
        }
    }
    writeln!(io::stdout(), "{shown} has vwap_{name} since {since}")?;
    let is_past = since.start() < net::host_time();
    if is_past && store.following(&symbol).await?.is_none() {
        eprintln!(
            "note: no daemon runs {shown}, so the anchor has no rows yet; \
             `vwapd backfill --symbol {shown} --from {since}` writes them"
        );
    }
    Ok(())
}

fn is_composite(name: &str) -> anyhow::Error {
    anyhow!("{name:?} is a composite, which has no anchors; /api/v1/vwap gives any span of it")
}

/// Refuses a name that neither this config nor the database knows, since no row would ever come.
async fn stored_name(store: &dyn Store, feed: &FeedConfig, given: &str) -> Result<Symbol> {
    let symbol = feed.stored_name(&past::venue_spelling(feed, given));
    let progress = store.progress(std::slice::from_ref(&symbol)).await?;
    if progress.iter().flat_map(|it| &it.origin).any(|origin| origin.venue == COMPOSITE_VENUE) {
        return Err(is_composite(given));
    }
    let is_stored = progress.iter().any(|progress| progress.origin.is_some());
    if !is_stored && !SymbolList::of(feed).lists(&past::venue_spelling(feed, given)) {
        bail!("no feed lists {given:?}, and nothing of it is stored in {}", store.describe());
    }
    Ok(symbol)
}

async fn list(config: &ConfigArgs, symbol: Option<String>) -> Result<()> {
    let store = past::open_store(&config.load_offline()?).await?;
    let symbols = symbol.map(|symbol| [Symbol::from(symbol)]);
    let mut found = store.find_progress(symbols.as_ref().map(|it| &it[..])).await?;
    found.sort_by(|a, b| a.0.cmp(&b.0));
    let mut output = io::stdout().lock();
    for (symbol, progress) in found {
        for anchor in progress.anchors {
            writeln!(output, "{}\t{}\t{}", symbol.escape_debug(), anchor.name, anchor.since)?;
        }
    }
    Ok(())
}

async fn remove(Target { config, symbol, name }: Target) -> Result<()> {
    let store = past::open_store(&config.load_offline()?).await?;
    let shown = symbol.escape_debug().to_string();
    let symbol = Symbol::from(symbol);
    if find(&*store, &symbol, &name).await?.is_none() {
        bail!("{shown} has no saved anchor {name}; `vwapd anchor list` shows those that are saved");
    }
    make_edits(&*store, &symbol, vec![Edit::SetAnchor(name.clone(), None)]).await?;
    Ok(writeln!(io::stdout(), "{shown} has no vwap_{name} any more")?)
}

async fn find(store: &dyn Store, symbol: &Symbol, name: &str) -> Result<Option<Minute>> {
    let progress = store.progress(std::slice::from_ref(symbol)).await?;
    let mut anchors = progress.iter().flat_map(|progress| &progress.anchors);
    Ok(anchors.find(|anchor| anchor.name == name).map(|anchor| anchor.since))
}
