//! `vwapd forget`: removes a symbol's bars and rows from the database.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::Origin;

use super::past::{self, When};
use super::{CommandResult, ConfigArgs};
use crate::config::Config;
use crate::history::{Contents, SymbolStore, forget};
use crate::net;
use crate::store::Store;

#[derive(clap::Args)]
pub struct ForgetArgs {
    #[command(flatten)]
    config: ConfigArgs,
    /// The symbol as it is stored, with its feed's prefix
    #[arg(long)]
    symbol: String,
    /// The first session to remove, by its date, or the first instant [default: the oldest]
    #[arg(long, value_name = "WHEN", value_parser = past::parse_when)]
    from: Option<When>,
    /// The last session to remove, by its date, or the instant at which to stop [default: the newest]
    #[arg(long, value_name = "WHEN", value_parser = past::parse_when)]
    to: Option<When>,
    /// The feed whose sessions apply where none are stored [default: the symbol's, or the only one]
    #[arg(long, value_name = "NAME")]
    feed: Option<String>,
    /// Remove it; without this, only say what would be removed
    #[arg(long)]
    yes: bool,
}

impl ForgetArgs {
    /// The settings for sessions without a stored definition: those of the symbol's feed, if one can be told.
    fn vwap(&self, config: &Config) -> Result<VwapSettings> {
        let feeds = past::feeds_named(config, self.feed.as_deref())?;
        Ok(past::feed_of(&feeds, &self.symbol).map(|feed| feed.vwap.clone()).unwrap_or_default())
    }

    async fn span(&self, store: &dyn Store, symbol: &Symbol, own: &VwapSettings) -> Result<Span> {
        let minutes = async |when| {
            anyhow::Ok(match when {
                None => Span::ALL_TIME,
                Some(When::Date(date)) => {
                    let stored = past::stored_settings(store, symbol, when, own).await?;
                    stored.calendar.session_on(date).span()
                }
                Some(When::Instant(time)) => {
                    Span::new(Minute::at_or_after(time), Minute::at_or_after(time))
                }
            })
        };
        let from = minutes(self.from).await?;
        let to = minutes(self.to).await?;
        if from.start >= to.end {
            bail!("--from is not before --to");
        }
        Ok(Span::new(from.start, to.end))
    }
}

pub async fn run(args: ForgetArgs) -> CommandResult {
    let config = args.config.load_offline()?;
    let vwap = args.vwap(&config)?;
    let symbol = Symbol::from(args.symbol.as_str());
    let store = past::open_store(&config).await?;
    let span = args.span(&*store, &symbol, &vwap).await?;
    let name = symbol.escape_debug().to_string();
    let place = store.describe();
    let origin =
        store.progress(std::slice::from_ref(&symbol)).await?.pop().and_then(|it| it.origin);
    let Contents { bars, quiet_minutes, rows, overrides, bounds } =
        Contents::of(&*store, &symbol, span).await?;
    if origin.is_none() && bounds.is_none() {
        bail!(
            "nothing of {name} is stored in {place}; --symbol is the name in its rows, with the feed's prefix"
        );
    }
    let origin = origin.unwrap_or_else(Origin::file);
    let when = bounds.map_or(String::new(), |bounds| format!(", from {bounds}"));
    let overrides = match overrides {
        0 => String::new(),
        1 => "1 override, ".into(),
        count => format!("{count} overrides, "),
    };
    let what = format!(
        "{name} ({origin}) in {place}: {bars} bars, {overrides}{quiet_minutes} quiet minutes and {rows} rows{when}"
    );
    if !args.yes {
        writeln!(io::stdout(), "This would remove of {what}")?;
        bail!("nothing was removed; add --yes to go ahead");
    }
    let target = SymbolStore { store: &*store, lease: None, vwap: vwap.into(), origin, symbol };
    forget(&target, span, Minute::containing(net::host_time())).await?;
    writeln!(io::stdout(), "Removed of {what}")?;
    Ok(ExitCode::SUCCESS)
}
