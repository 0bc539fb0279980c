//! The formats in which `calc` and `export` write a table.

use std::io::{self, IsTerminal};
use std::path::Path;

use anyhow::{Result, bail};
use vwapd_files::Format;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum FormatFlag {
    Csv,
    /// One JSON object a line
    #[value(alias = "json", alias = "ndjson")]
    Jsonl,
    #[value(alias = "pq")]
    Parquet,
    /// The Arrow IPC file format
    #[value(alias = "feather", alias = "ipc")]
    Arrow,
}

/// Returns the format that `flag` names, or else the format that the ending of `output` suggests.
pub fn choose_format(flag: Option<FormatFlag>, output: Option<&Path>) -> Format {
    let ending = output.and_then(|path| path.extension()?.to_str());
    // A .json file is expected to hold one document, which is not on offer.
    let ending = ending.filter(|ending| !ending.eq_ignore_ascii_case("json"));
    match flag.or_else(|| clap::ValueEnum::from_str(ending?, true).ok()) {
        None | Some(FormatFlag::Csv) => Format::Csv,
        Some(FormatFlag::Jsonl) => Format::Jsonl,
        Some(FormatFlag::Parquet) => Format::Parquet,
        Some(FormatFlag::Arrow) => Format::Arrow,
    }
}

/// Fails if standard output is a terminal and the format is not text.
pub fn check_standard_output(format: Format) -> Result<()> {
    if matches!(format, Format::Parquet | Format::Arrow) && io::stdout().is_terminal() {
        bail!("a terminal cannot show this format; name a file with --output");
    }
    Ok(())
}
