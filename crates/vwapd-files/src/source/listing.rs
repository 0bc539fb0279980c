//! The files of a folder.

use std::fs;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

const MOST_FILES: usize = 100_000;
/// The endings of the files that are read from a folder, in lower case.
pub const EXTENSIONS: &[&str] = &[
    "csv", "tsv", "txt", "json", "jsonl", "ndjson", "parquet", "pq", "feather", "arrow", "arrows",
    "ipc", "xlsx", "gz", "gzip", "zst", "zstd", "zip",
];
/// What Databento and others put beside their data.
const COMPANIONS: &[&str] =
    &["condition", "manifest", "metadata", "symbology", "readme", "license"];

/// The paths, with each folder replaced by its files in the order of their names, and how many
/// files were left out.
pub fn list_files(paths: &[PathBuf]) -> Result<(Vec<PathBuf>, usize)> {
    let mut files = vec![];
    let mut ignored = 0;
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let before = files.len();
        walk(path, &mut files, &mut ignored)?;
        if files.len() == before {
            let endings = EXTENSIONS.join(", ");
            refuse!(NoBars, "the folder has no file that ends in {endings}");
        }
    }
    Ok((files, ignored))
}

/// Does not follow links to folders, which may lead in a circle.
fn walk(folder: &Path, files: &mut Vec<PathBuf>, ignored: &mut usize) -> Result<()> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.map_err(|error| Error::from(error).at(&format!("{folder:?}")))?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if name.starts_with('.') || name.starts_with("~$") || name == "__macosx" {
            continue;
        }
        if entry.file_type()?.is_dir() {
            walk(&entry.path(), files, ignored)?;
        } else if is_data(&name) && entry.path().is_file() {
            files.push(entry.path());
        } else {
            *ignored += 1;
        }
        if files.len() > MOST_FILES {
            refuse!(TooLarge, "the folder has more than {MOST_FILES} files");
        }
    }
    Ok(())
}

fn is_data(name: &str) -> bool {
    let Some((stem, extension)) = name.rsplit_once('.') else { return false };
    // Lean keeps each day's quotes beside its trades.
    let is_lean_quotes = stem.ends_with("_quote") && extension == "zip";
    EXTENSIONS.contains(&extension) && !COMPANIONS.contains(&stem) && !is_lean_quotes
}
