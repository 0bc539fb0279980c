//! `vwapd migrate`: brings the schema up to date, and merges the chunks that an upgrade leaves.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Context;

use super::config_args::open_store;
use super::{CommandResult, ConfigArgs, logging};
use crate::config::Purpose;

pub async fn run(args: ConfigArgs) -> CommandResult {
    let config = args.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    let store = open_store(&config)?;
    store.migrate().await.with_context(|| format!("cannot migrate {}", store.describe()))?;
    if let Err(error) = store.merge_row_chunks().await {
        tracing::warn!(%error, "cannot merge the chunks of daily_indicators; they work as they are");
    }
    writeln!(io::stdout(), "{} is up to date", store.describe())?;
    Ok(ExitCode::SUCCESS)
}
