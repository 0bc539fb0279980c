//! `vwapd migrate`: brings the schema up to date, and does nothing else.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Context;

use super::{ConfigArgs, Outcome, logging};
use crate::config::Purpose;
use crate::store;

pub async fn run(args: ConfigArgs) -> Outcome {
    let config = args.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    let store = store::open(&config.database.url)?;
    store.migrate().await.with_context(|| format!("cannot migrate {}", store.describe()))?;
    writeln!(io::stdout(), "{} is up to date", store.describe())?;
    Ok(ExitCode::SUCCESS)
}
