//! `vwapd export`: the minute records of stored sessions, as a file or as a folder of files.
//!
//! `symbols.rs` finds the stored symbols that the flags name, and `query::records` reads their
//! records. `sink.rs` counts the records, and passes them to one table or to the Hive folder of
//! `folder.rs`. Beside a daemon, the export uses one connection for its bars instead of two, and
//! `priority.rs` lowers its priority.

mod folder;
mod priority;
mod sink;
mod symbols;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Result, bail};
use jiff::civil::Date;
use vwapd_core::composite::Composite;
use vwapd_core::market::Minute;

use self::folder::HiveFolder;
use self::sink::{Destination, ExportSink};
use super::format_flag::{FormatFlag, choose_format};
use super::{CommandResult, ConfigArgs, logging, past};
use crate::composites::CompositeNow;
use crate::config::{Config, Purpose, parse};
use crate::net;
use crate::query::DerivedSeries;
use crate::query::records::{RecordRequest, RecordSource, RecordSubject, read_records};
use crate::store::Store;

/// The endings that promise another content than any of the formats.
const FOREIGN_ENDINGS: [&str; 7] = ["gz", "zst", "zip", "bz2", "xz", "xlsx", "tsv"];

#[derive(clap::Args)]
pub struct ExportArgs {
    #[command(flatten)]
    config: ConfigArgs,
    /// The date of the first session
    #[arg(long, value_name = "DAY", value_parser = past::parse_date)]
    from: Date,
    /// The date of the last session [default: the newest]
    #[arg(long, value_name = "DAY", value_parser = past::parse_date)]
    to: Option<Date>,
    /// Only these stored symbols or composites; * and ? make a pattern [default: all]
    #[arg(
        long = "symbol",
        alias = "symbols",
        value_name = "NAME_OR_PATTERN",
        value_delimiter = ','
    )]
    symbols: Vec<String>,
    /// Write to this file, or with FOLDER/ one Parquet file for each session [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The form of the output [default: by the ending of --output, or csv]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<FormatFlag>,
    /// Join the bars into longer ones, such as 5m or 1h, each with the values as of its last minute
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = parse::whole_minutes)]
    interval: i64,
    /// Give each record as it was first published, without later corrections and filled gaps
    #[arg(long)]
    as_seen: bool,
}

impl ExportArgs {
    /// Returns the output's path, or `None` for standard output, which `-` names too.
    fn output(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// Returns the output if it names a folder: it ends in a slash, or is a folder already.
    fn folder(&self) -> Option<&Path> {
        let is_folder =
            |path: &&Path| path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
        self.output().filter(is_folder)
    }

    fn check(&self) -> Result<()> {
        if let Some(to) = self.to.filter(|to| *to < self.from) {
            bail!("--from is {}, which is after --to {to}", self.from);
        }
        if self.folder().is_some() && self.format.is_some_and(|it| it != FormatFlag::Parquet) {
            bail!("a folder holds Parquet files; for another format, name a file with --output");
        }
        let ending = self.output().and_then(|path| path.extension()?.to_str());
        if let Some(ending) =
            ending.filter(|it| self.format.is_none() && FOREIGN_ENDINGS.contains(it))
        {
            bail!("vwapd cannot write a .{ending} file; choose another ending, or name a --format");
        }
        if self.interval > 1440 {
            bail!("--interval is at most 1d, because no bar reaches beyond its session");
        }
        Ok(())
    }

    async fn request(&self, config: &Config, store: &dyn Store) -> Result<RecordRequest> {
        let symbols = symbols::choose(config, store, &self.symbols).await?;
        let span = RecordRequest::span_of_dates(self.from, self.to);
        let subjects = RecordSubject::load_all(store, &symbols, span, !self.as_seen).await?;

        // Days that lie before or after all stored bars are skipped, however far the flags reach.
        let mut sources = Vec::from_iter(subjects.iter().flat_map(RecordSubject::sources).cloned());
        sources.sort();
        sources.dedup();
        let bars = store.bar_bounds(&sources).await?;
        let dates = |minute: Minute| subjects.iter().flat_map(move |it| it.possible_dates(minute));
        let first = dates(bars.start).min().map_or(self.from, |date| date.max(self.from));
        let last = dates(bars.last()).max().unwrap_or_default().min(self.to.unwrap_or(Date::MAX));
        Ok(RecordRequest {
            subjects,
            first,
            last,
            interval: self.interval,
            is_as_seen: self.as_seen,
        })
    }

    fn destination(&self, request: &RecordRequest) -> Result<Destination> {
        let columns = request.columns(self.folder().is_none())?;
        match self.folder() {
            Some(path) => {
                let dates = self.from..=self.to.unwrap_or(Date::MAX);
                Ok(Destination::Folder(HiveFolder::open(path, columns, dates)?))
            }
            None => {
                let output = self.output();
                Destination::table(output, choose_format(self.format, output), &columns)
            }
        }
    }
}

pub fn run(args: ExportArgs) -> CommandResult {
    // The allocator must be told before the runtime's threads start.
    super::allocator::share_one_heap();
    super::runtime::block_on(export(args))
}

async fn export(args: ExportArgs) -> CommandResult {
    args.check()?;
    let config = args.config.load_for(Purpose::Offline)?;
    logging::init(&config.log);
    if config.database.is_missing_file() {
        bail!("{} does not exist", super::config_args::open_store(&config)?.describe());
    }
    let store = past::open_store(&config).await?;
    let request = args.request(&config, &*store).await?;
    let progress = past::progress_bar("export", request.dates().count() as u64)?;
    let mut sink = ExportSink::new(args.destination(&request)?, progress);
    let is_beside_daemon = store.has_leader().await?;
    if is_beside_daemon {
        priority::lower_priority();
    }
    let source = RecordSource::new(store, derive, if is_beside_daemon { 1 } else { 2 });
    read_records(&source, request, &mut sink).await?;

    let (counts, outcome) = sink.finish()?;
    if args.as_seen && counts.without_known_at > 0 {
        eprintln!(
            "note: what was seen is not known for {} records, whose bars were stored by vwapd 0.2.0 \
             or earlier, or by another program; their known_at is empty",
            counts.without_known_at
        );
    }
    eprintln!("{outcome}; records: {}, of which incomplete: {}", counts.records, counts.incomplete);
    Ok(ExitCode::SUCCESS)
}

fn derive(composite: Arc<Composite>) -> Arc<dyn DerivedSeries> {
    Arc::new(CompositeNow { composite, now: Minute::containing(net::host_time()) })
}
