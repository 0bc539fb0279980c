//! Where the values of `calc` go, and in which form.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use vwapd_core::indicator::VwapSettings;
use vwapd_files::{CandleReader, Note};

use super::draft::{Draft, cannot_write};
use super::format_flag::{FormatFlag, check_standard_output, choose_format};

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

impl OutputFlags {
    pub fn write(&self, reader: &CandleReader, settings: &VwapSettings) -> Result<Vec<Note>> {
        let format = choose_format(self.format, self.output.as_deref());
        if self.explain {
            explain(reader)?;
        }
        let Some(path) = &self.output else {
            if self.explain {
                return reader.read(&reader.survey()?, |_| Ok(()));
            }
            check_standard_output(format)?;
            return Ok(vwapd_files::write_values(reader, settings, format, &mut io::stdout())?);
        };
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            let mut device = File::create(path).with_context(|| cannot_write(path))?;
            return Ok(vwapd_files::write_values(reader, settings, format, &mut device)?);
        }
        if reader.reads(path) {
            bail!("--output would replace the input");
        }
        let mut draft = Draft::new(path)?;
        let notes = vwapd_files::write_values_to_draft(reader, settings, format, &mut draft.file)?;
        draft.keep().map(|()| notes)
    }
}

fn explain(reader: &CandleReader) -> io::Result<()> {
    let mut output = io::stdout().lock();
    reader.findings().iter().try_for_each(|finding| {
        writeln!(output, "{:<14}{} ({})", finding.subject, finding.value, finding.reason)
    })
}
