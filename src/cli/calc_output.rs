//! Where the values of `calc` go, and in which form.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use vwapd_core::indicator::VwapSettings;
use vwapd_files::{CandleReader, Format, Note};

#[derive(clap::Args)]
pub struct OutputFlags {
    /// Write to this file, which is replaced only if all goes well
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The form of the output [default: by the ending of --output, or csv]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<FormatFlag>,
    /// Print what was detected in the input and why, instead of the values
    #[arg(long)]
    explain: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FormatFlag {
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

impl OutputFlags {
    fn format(&self) -> Format {
        let ending = self.output.as_ref().and_then(|path| path.extension()?.to_str());
        // A .json file is expected to hold one document, which is not on offer.
        let ending = ending.filter(|ending| !ending.eq_ignore_ascii_case("json"));
        match self.format.or_else(|| clap::ValueEnum::from_str(ending?, true).ok()) {
            None | Some(FormatFlag::Csv) => Format::Csv,
            Some(FormatFlag::Jsonl) => Format::Jsonl,
            Some(FormatFlag::Parquet) => Format::Parquet,
            Some(FormatFlag::Arrow) => Format::Arrow,
        }
    }

    pub fn write(&self, reader: &CandleReader, settings: &VwapSettings) -> Result<Vec<Note>> {
        let format = self.format();
        if self.explain {
            explain(reader)?;
        }
        let Some(path) = &self.output else {
            if self.explain {
                return reader.read(&reader.survey()?, |_| Ok(()));
            } else if matches!(format, Format::Parquet | Format::Arrow)
                && io::stdout().is_terminal()
            {
                bail!("a terminal cannot show this format; name a file with --output");
            }
            return Ok(vwapd_files::write_values(reader, settings, format, &mut io::stdout())?);
        };
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            let mut device = File::create(path).with_context(|| cannot_write(path))?;
            return Ok(vwapd_files::write_values(reader, settings, format, &mut device)?);
        }
        if reader.reads(path) {
            bail!("--output would replace the input");
        }
        with_draft(path, |draft| {
            Ok(vwapd_files::write_values_to_draft(reader, settings, format, draft)?)
        })
    }
}

fn explain(reader: &CandleReader) -> io::Result<()> {
    let mut output = io::stdout().lock();
    reader.findings().iter().try_for_each(|finding| {
        writeln!(output, "{:<14}{} ({})", finding.subject, finding.value, finding.reason)
    })
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// Gives `write` a new file, which takes the place of `path` if it succeeds.
fn with_draft<T>(path: &Path, write: impl FnOnce(&mut File) -> Result<T>) -> Result<T> {
    let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    let folder = target.parent().unwrap_or(&target);
    let mut draft = tempfile::Builder::new()
        .prefix(".vwapd")
        .make_in(folder, create)
        .with_context(|| cannot_write(path))?;
    if let Ok(existing) = path.metadata() {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    let outcome = write(draft.as_file_mut())?;
    draft.persist(&target).with_context(|| cannot_write(path))?;
    Ok(outcome)
}
