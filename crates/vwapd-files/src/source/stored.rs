//! A file's bytes, which can be read more than once.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::{Error, Result};

#[derive(Clone)]
pub struct Stored {
    location: Location,
    /// As of opening, so that every pass reads the same rows of a file that is growing.
    pub length: u64,
}

#[derive(Clone)]
enum Location {
    Open(Arc<File>),
    Closed(PathBuf),
}

impl Stored {
    /// `-` is standard input. What cannot be read twice is first copied to a temporary file.
    /// A file that `stays_open` is safe from being replaced between passes, but takes a descriptor.
    pub fn new(path: &Path, stays_open: bool) -> Result<Self> {
        if path == Path::new("-") {
            return Self::copy_of(&mut io::stdin().lock());
        }
        let mut file = File::open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Self::copy_of(&mut file);
        }
        let location =
            if stays_open { Location::Open(file.into()) } else { Location::Closed(path.into()) };
        Ok(Self { location, length: metadata.len() })
    }

    pub fn copy_of(reader: &mut dyn Read) -> Result<Self> {
        let mut file = temporary_file()?;
        let length = io::copy(reader, &mut file)?;
        Ok(Self { location: Location::Open(file.into()), length })
    }

    /// At its start. Handles may share one position, so only the newest is to be read.
    pub fn open(&self) -> Result<File> {
        let mut file = match &self.location {
            Location::Open(file) => file.try_clone()?,
            Location::Closed(path) => File::open(path)?,
        };
        file.rewind()?;
        Ok(file)
    }
}

pub fn temporary_file() -> Result<File> {
    tempfile::tempfile()
        .map_err(|error| Error::from(error).at("cannot make a temporary file (see TMPDIR)"))
}
