//! Writes a file so that its name never shows a part of it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempPath;

/// How the names of drafts start. Readers of a folder skip a name that starts with a dot.
const PREFIX: &str = ".vwapd";

/// A new file that takes the place of its target once it is kept. A draft that is dropped leaves
/// nothing behind. On Linux a draft has no name until it is kept, so a killed process leaves nothing either.
pub struct Draft {
    pub file: File,
    target: PathBuf,
    /// The draft's own name, if it has one.
    name: Option<TempPath>,
}

impl Draft {
    /// Starts a draft for `path`, whose folder must exist.
    pub fn new(path: &Path) -> Result<Self> {
        Self::create(path).with_context(|| cannot_write(path))
    }

    fn create(path: &Path) -> io::Result<Self> {
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(&target);
        let create =
            |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
        let (file, name) = match nameless::create(folder) {
            Ok(file) => (file, None),
            Err(_) => {
                let named = tempfile::Builder::new().prefix(PREFIX).make_in(folder, create)?;
                let (file, name) = named.into_parts();
                (file, Some(name))
            }
        };
        Ok(Self { file, target, name })
    }

    /// Makes `path` the draft's target, and creates the folder of `path`. The new target must be on
    /// the same file system.
    pub fn retarget(&mut self, path: &Path) -> Result<()> {
        self.target = path.to_owned();
        path.parent().map_or(Ok(()), std::fs::create_dir_all).with_context(|| cannot_write(path))
    }

    /// Returns whether the target exists and has the same bytes as the draft.
    pub fn equals_target(&mut self) -> io::Result<bool> {
        let Ok(target) = File::open(&self.target) else { return Ok(false) };
        if target.metadata()?.len() != self.file.metadata()?.len() {
            return Ok(false);
        }
        self.file.rewind()?;
        let [mut old, mut new] =
            [&target, &self.file].map(|file| BufReader::with_capacity(1 << 16, file));
        loop {
            let old_bytes = old.fill_buf()?;
            let new_bytes = new.fill_buf()?;
            let count = old_bytes.len().min(new_bytes.len());
            if count == 0 || old_bytes[..count] != new_bytes[..count] {
                return Ok(count == 0);
            }
            old.consume(count);
            new.consume(count);
        }
    }

    /// Puts the draft in the place of its target, with the permissions that the target has.
    pub fn keep(self) -> Result<()> {
        let Self { file, target, name } = self;
        if let Ok(existing) = target.metadata() {
            file.set_permissions(existing.permissions()).with_context(|| cannot_write(&target))?;
        }
        let folder = target.parent().unwrap_or(&target);
        let link = || {
            let linked = tempfile::Builder::new()
                .prefix(PREFIX)
                .make_in(folder, |path| nameless::link(&file, path));
            linked.map(tempfile::NamedTempFile::into_temp_path)
        };
        let kept = name.map_or_else(link, Ok).and_then(|name| Ok(name.persist(&target)?));
        kept.with_context(|| cannot_write(&target))
    }
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    /// Creates a file without a name in `folder`. Some file systems cannot do that.
    pub fn create(folder: &Path) -> io::Result<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(open(folder, flags, Mode::from_raw_mode(0o666))?);
        // Without /proc, the file could never get a name.
        path_in_proc(&file).metadata().map(|_| file)
    }

    pub fn link(file: &File, path: &Path) -> io::Result<()> {
        Ok(linkat(CWD, path_in_proc(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }

    fn path_in_proc(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    use std::fs::File;
    use std::io::{self, ErrorKind};
    use std::path::Path;

    pub fn create(_: &Path) -> io::Result<File> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }
}
