//! `vwapd migrate`: brings the schema up to date, and does nothing else.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Context;

use super::config_args::open_store;
use super::{ConfigArgs, Outcome, logging};
use crate::config::Purpose;

pub async fn run(args: ConfigArgs) -> Outcome {
    let config = args.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    let store = open_store(&config)?;
    store.migrate().await.with_context(|| format!("cannot migrate {}", store.describe()))?;
    writeln!(io::stdout(), "{} is up to date", store.describe())?;
    Ok(ExitCode::SUCCESS)
}
