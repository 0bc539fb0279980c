//! `vwapd calc`: candles in, one line of values for each bar out.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use jiff::civil;
use jiff::tz::TimeZone;

use super::Outcome;
use crate::config::parse;
use crate::files::{CandleFile, Format, ReadOptions, Report};
use crate::indicator::VwapSettings;
use crate::vwap::{Anchor, BandMethod, Calendar, Price, TradingDays};

#[derive(clap::Args)]
pub struct Args {
    /// A table of candles, which may be gzipped or zipped; - is standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Write to this file, which is replaced only if all goes well
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The form of the output
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    format: Format,
    /// Only this symbol, of a file that holds several
    #[arg(long)]
    symbol: Option<String>,
    /// The zone of the session, and of stamps that name none
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = parse::zone)]
    timezone: TimeZone,
    /// The local time at which a session starts
    #[arg(long, value_name = "HH:MM", default_value = "00:00", value_parser = parse::time_of_day)]
    session_start: civil::Time,
    /// The trading days and early closes: XNYS, weekdays, or a file of dates
    #[arg(long, default_value = "none", value_parser = parse::calendar)]
    calendar: TradingDays,
    /// How σ is measured: running, or weighted as TradingView does
    #[arg(long, value_name = "METHOD", default_value = "running", value_parser = parse::band_method)]
    bands: BandMethod,
    /// Band multipliers beyond 1 and 2, such as 2.5,3
    #[arg(long, value_name = "K", value_delimiter = ',', value_parser = parse::band_multiplier)]
    extra_bands: Vec<f64>,
    /// The lengths of the rolling windows, in bars
    #[arg(long, value_name = "N", default_value = "5", value_delimiter = ',', value_parser = parse::window)]
    rolling: Vec<NonZeroUsize>,
    /// The price of a bar: typical, close or traded
    #[arg(long, default_value = "typical", value_parser = parse::price)]
    price: Price,
    /// A further VWAP: rth, week, month, quarter, year, NAME=HH:MM-HH:MM or NAME=INSTANT
    #[arg(long = "anchor", alias = "anchors", value_name = "ANCHOR", value_delimiter = ',', value_parser = parse::anchor)]
    anchors: Vec<Anchor>,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Args {
    fn settings(&self) -> Result<VwapSettings> {
        if let Some(name) = repeated(self.anchors.iter().map(|anchor| &anchor.name)) {
            bail!("two anchors are named {name}");
        }
        if let Some(length) = repeated(&self.rolling) {
            bail!("--rolling has {length} twice");
        }
        Ok(VwapSettings {
            calendar: Calendar {
                zone: self.timezone.clone(),
                start: self.session_start,
                trading_days: self.calendar.clone(),
            },
            bands: self.bands,
            extra_bands: parse::extra_bands(self.extra_bands.clone()),
            price: self.price,
            rolling: self.rolling.clone(),
            anchors: self.anchors.clone(),
        })
    }
}

fn repeated<T: Ord + Copy>(items: impl IntoIterator<Item = T>) -> Option<T> {
    let mut seen = std::collections::BTreeSet::new();
    items.into_iter().find(|item| !seen.insert(*item))
}

pub fn run(args: &Args) -> Outcome {
    let is_stdin = args.file == Path::new("-");
    if is_stdin && io::IsTerminal::is_terminal(&io::stdin()) {
        bail!("name a file of candles, or pipe one in");
    }
    let name = if is_stdin { "standard input".into() } else { args.file.display().to_string() };
    for note in calculate(args, &args.settings()?).context(name)? {
        eprintln!("note: {note}");
    }
    Ok(ExitCode::SUCCESS)
}

fn calculate(args: &Args, settings: &VwapSettings) -> Result<Vec<String>> {
    let is_traded = settings.price == Price::Traded;
    let file = CandleFile::open(
        &args.file,
        &args.reading,
        &args.timezone,
        args.symbol.as_deref(),
        is_traded,
    )?;
    let survey_and_write = |output: &mut (dyn Write + Send)| {
        let survey = file.survey()?;
        let report = Report::new(settings, args.format, survey.several_symbols.as_deref());
        report.write(output, |sink| file.read(&survey, sink))
    };
    let mut notes = match &args.output {
        None => survey_and_write(&mut io::stdout())?,
        // A draft can be begun again, so the usual file, sorted and of one symbol, is read only once.
        Some(path) => with_draft(path, &args.file, |draft| {
            if draft.metadata()?.is_file() {
                let report = Report::new(settings, args.format, None);
                if let Some(notes) = report.write(draft, |sink| file.try_read_unsurveyed(sink))? {
                    return Ok(notes);
                }
                draft.set_len(0)?;
                draft.rewind()?;
            }
            survey_and_write(draft)
        })?,
    };
    if is_traded && !file.has_traded_price() {
        notes.push(
            "found neither quote volume nor each bar's own VWAP, so the typical price stands in \
             (see --quote-volume-column and --vwap-column)"
                .into(),
        );
    }
    Ok(notes)
}

/// Gives `write` a new file, which takes the place of `path` if it succeeds. A device or pipe is written directly.
fn with_draft<T>(
    path: &Path,
    input: &Path,
    write: impl FnOnce(&mut File) -> Result<T>,
) -> Result<T> {
    let cannot_write = || format!("cannot write {}", path.display());
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return write(&mut File::create(path).with_context(cannot_write)?);
    }
    let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    if input.canonicalize().is_ok_and(|input| input == target) {
        bail!("--output would replace the input");
    }
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    let folder = target.parent().unwrap_or(&target);
    let mut draft = tempfile::Builder::new()
        .prefix(".vwapd")
        .make_in(folder, create)
        .with_context(cannot_write)?;
    if let Some(existing) = existing {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    let outcome = write(draft.as_file_mut())?;
    draft.persist(&target).with_context(cannot_write)?;
    Ok(outcome)
}
