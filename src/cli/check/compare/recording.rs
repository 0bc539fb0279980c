//! The file of `--record` and `--replay`: a heading, then one entry a line, in JSON.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use serde::{Deserialize, Serialize};

use super::entry::RecordingEntry;
use super::judge::{Judge, Judgement};

const FORMAT: u32 = 1;
const HEADING_START: &str = r#"{"vwapd_recording":"#;
/// Above the largest frame or reply.
const MAX_LINE_BYTES: u64 = 256 << 20;

#[derive(Serialize, Deserialize)]
struct Heading {
    vwapd_recording: u32,
    /// Of the program that recorded it.
    version: String,
}

#[derive(Serialize, Deserialize)]
struct Line<E> {
    /// The feed's name.
    feed: String,
    #[serde(flatten)]
    entry: E,
}

pub struct Recorder {
    file: File,
    bytes: u64,
    limit: u64,
    /// After it, nothing more is written.
    failure: Option<io::Error>,
}

impl Recorder {
    /// Replaces an earlier recording, but no other file.
    pub fn create(path: &Path, limit: u64) -> anyhow::Result<Self> {
        if path.metadata().is_ok_and(|file| file.len() > 0) {
            let mut start = Vec::new();
            File::open(path)?.take(HEADING_START.len() as u64).read_to_end(&mut start)?;
            ensure!(start == HEADING_START.as_bytes(), "it exists, and is not a recording");
        }
        let mut recorder = Self { file: File::create(path)?, bytes: 0, limit, failure: None };
        recorder.write(&Heading {
            vwapd_recording: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
        })?;
        Ok(recorder)
    }

    pub(super) fn add(&mut self, feed: &str, entry: &RecordingEntry) {
        if self.failure.is_none() {
            self.failure = self.write(&Line { feed: feed.into(), entry }).err();
        }
    }

    /// The rest of the limit is kept for REST's replies.
    pub(super) const fn has_room_for_frames(&self) -> bool {
        self.bytes < self.limit / 4 * 3
    }

    /// The bytes written.
    pub fn finish(self) -> io::Result<u64> {
        self.failure.map_or(Ok(self.bytes), Err)
    }

    fn write(&mut self, line: &impl Serialize) -> io::Result<()> {
        let line = serde_json::to_string(line)? + "\n";
        if self.bytes + line.len() as u64 > self.limit {
            return Err(io::Error::other("it is cut short, since it reached --record-limit"));
        }
        self.bytes += line.len() as u64;
        self.file.write_all(line.as_bytes())
    }
}

/// Judges each feed of a recording, by name.
pub fn replay(path: &Path) -> anyhow::Result<Vec<(String, Judgement)>> {
    let mut reader = BufReader::new(File::open(path)?);
    let mut next_line = || {
        let mut line = Vec::new();
        let read = reader.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
        read.map(|length| (length > 0).then_some(line))
    };
    let heading = serde_json::from_slice::<Heading>(&next_line()?.unwrap_or_default());
    let Ok(Heading { vwapd_recording, version }) = heading else {
        bail!("it is not a recording of `vwapd check --record`");
    };
    ensure!(vwapd_recording == FORMAT, "its format is that of vwapd {version:?}");

    let mut judges = BTreeMap::new();
    let mut number = 1;
    while let Some(line) = next_line()? {
        number += 1;
        take_line(&mut judges, &line).with_context(|| format!("line {number}"))?;
    }
    ensure!(!judges.is_empty(), "it holds no feed");
    Ok(judges.into_iter().map(|(feed, judge)| (feed, judge.finish())).collect())
}

fn take_line(judges: &mut BTreeMap<String, Judge>, line: &[u8]) -> anyhow::Result<()> {
    let Line { feed, entry } = serde_json::from_slice(line)?;
    if let RecordingEntry::Start(start) = &entry {
        let judge = Judge::new(start).map_err(anyhow::Error::msg)?;
        ensure!(judges.insert(feed, judge).is_none(), "a feed starts twice");
    } else {
        judges.get_mut(&feed).context("its feed has not started")?.take(&entry);
    }
    Ok(())
}
