//! `vwapd import`: files of 1-minute candles into the database.
//!
//! The whole input is checked before any bar is stored. `one.rs` imports the symbol of `--symbol`.
//! `all.rs` imports the symbols that `find.rs` finds and checks for `--all-symbols`. For both,
//! `target.rs` decides where a symbol's bars go, and `report.rs` prints the result. `args.rs` has
//! the flags.

mod all;
mod args;
mod find;
mod one;
mod report;
mod target;

use std::time::Duration;

use anyhow::bail;
pub use args::ImportArgs;

use super::{CommandResult, logging, past};
use crate::config::Purpose;
use crate::history::verify_checksums;

const MINUTE: Duration = Duration::from_secs(60);

pub async fn run(args: ImportArgs) -> CommandResult {
    let config = args.config.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    if args.reading.interval.is_some_and(|interval| interval != MINUTE) {
        bail!("the database holds 1-minute bars, and --interval says that these are not");
    }
    let checksums = verify_checksums(&args.files).map_err(|error| args.explain(error))?;
    if checksums > 0 {
        eprintln!("note: files that match their .CHECKSUM: {checksums}");
    }
    // A bad input must not leave a new database file behind.
    let existing = match config.database.is_missing_file() {
        true => None,
        false => Some(past::open_store(&config).await?),
    };
    match &args.symbol {
        Some(name) => one::import_one(&args, &config, existing, name).await,
        None => all::import_all(&args, &config, existing).await,
    }
}
