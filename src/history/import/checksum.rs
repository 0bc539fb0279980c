//! Compares files with the SHA-256 checksums that archives publish beside them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use ring::digest;

/// The most bytes that are read of a checksum's file.
const LONGEST_CHECKSUM_FILE: u64 = 4096;

/// Checks each file in `paths`, and in the folders among them, that has a `.CHECKSUM` beside it.
/// Returns the number of those files, or fails at the first that does not match.
pub fn verify_checksums(paths: &[PathBuf]) -> Result<usize> {
    let mut checked = 0;
    for path in vwapd_files::list_files(paths)?.0 {
        let mut beside = path.clone().into_os_string();
        beside.push(".CHECKSUM");
        let beside = PathBuf::from(beside);
        let Some(expected) =
            read_checksum(&beside).with_context(|| beside.display().to_string())?
        else {
            continue;
        };
        let found = sha256(&path).with_context(|| path.display().to_string())?;
        if found != expected {
            bail!(
                "{} does not match its .CHECKSUM: its SHA-256 is {found}, not {expected}; \
                 download both files again",
                path.display()
            );
        }
        checked += 1;
    }
    Ok(checked)
}

/// Returns the checksum in a file as `sha256sum` writes it, or `None` if the file does not exist.
fn read_checksum(path: &Path) -> Result<Option<String>> {
    let file = match File::open(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename) => {
            return Ok(None);
        }
        opened => opened?,
    };
    let mut bytes = vec![];
    file.take(LONGEST_CHECKSUM_FILE).read_to_end(&mut bytes)?;
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let is_checksum =
        |word: &&str| word.len() == 64 && word.bytes().all(|it| it.is_ascii_hexdigit());
    let checksum = text.split_whitespace().next().filter(is_checksum);
    Ok(Some(checksum.context("it does not start with a SHA-256 checksum")?.to_ascii_lowercase()))
}

fn sha256(path: &Path) -> io::Result<String> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    let mut hash = digest::Context::new(&digest::SHA256);
    loop {
        let bytes = file.fill_buf()?;
        let count = bytes.len();
        if count == 0 {
            return Ok(hash.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect());
        }
        hash.update(bytes);
        file.consume(count);
    }
}
