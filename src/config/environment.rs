//! What a config refers to outside its own text: variables, secret files and the state folder.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::net::Secret;

/// Far above any real config, and it stops `/dev/zero`.
const LARGEST_FILE: u64 = 16 << 20;

#[derive(Default)]
pub struct Environment {
    pub variables: BTreeMap<String, String>,
    /// The config file's folder, where relative paths of secrets start.
    pub folder: PathBuf,
}

impl Environment {
    pub fn of_process(file: Option<&Path>) -> Self {
        let variables = std::env::vars_os().map(|(name, value)| {
            (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned())
        });
        let folder = file.and_then(Path::parent).map(Path::to_owned).unwrap_or_default();
        Self { variables: variables.collect(), folder }
    }

    /// An empty variable counts as unset, since compose files pass those for `${NAME:-}`.
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    /// A service finds `secrets/db` as the credential `secrets_db`, or as a copy in its runtime folder,
    /// where our unit puts one. So one relative path serves both the service and root's shell.
    pub fn read_secret(&self, path: &str) -> Result<Secret, String> {
        let under = |name, path: &str| Some(Path::new(self.variable(name)?).join(path));
        let credential = under("CREDENTIALS_DIRECTORY", &path.replace('/', "_"));
        let offered = [credential, under("RUNTIME_DIRECTORY", path)];
        let offered = offered.into_iter().flatten().find(|file| file.is_file());
        let text = read_text(&offered.unwrap_or_else(|| self.folder.join(path)))
            .map_err(|error| format!("cannot read this file: {error}"))?;
        match text.trim_end_matches(['\r', '\n']) {
            line if line.trim().is_empty() => Err("this file is empty".into()),
            line if line.contains('\n') => Err("expected a file of one line".into()),
            line => Ok(Secret::new(line)),
        }
    }

    /// The value of the variable `name`, or else the file that `name`_FILE names.
    pub fn secret_variable(&self, name: &str) -> Result<Option<Secret>, String> {
        if let Some(value) = self.variable(name) {
            return Ok(Some(Secret::new(value)));
        }
        let read = |path| self.read_secret(path).map_err(|error| format!("{name}_FILE: {error}"));
        self.variable(&format!("{name}_FILE")).map(read).transpose()
    }

    /// systemd's state folder, else the XDG one, else the working folder.
    pub fn state_folder(&self) -> PathBuf {
        let under = |name, rest| self.variable(name).map(|base| Path::new(base).join(rest));
        (self.variable("STATE_DIRECTORY").and_then(|list| list.split(':').next()))
            .map(PathBuf::from)
            .or_else(|| under("XDG_STATE_HOME", "vwapd").filter(|path| path.is_absolute()))
            .or_else(|| under("HOME", ".local/state/vwapd"))
            .unwrap_or_default()
    }
}

/// Reads UTF-8 or UTF-16, with or without a byte order mark.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(LARGEST_FILE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(io::Error::other("it is larger than 16 MiB"));
    }
    let without_mark = match bytes[..] {
        [0, _, ..] => encoding_rs::UTF_16BE,
        [_, 0, ..] => encoding_rs::UTF_16LE,
        _ => encoding_rs::UTF_8,
    };
    let (text, _, is_damaged) = without_mark.decode(&bytes);
    // A legacy code page does no harm in a comment, but a value must not change silently.
    let spoils = |line: &str| line.split('#').next().is_some_and(|code| code.contains('\u{fffd}'));
    match text.lines().position(spoils).filter(|_| is_damaged) {
        Some(index) => Err(io::Error::other(format!("line {} is not UTF-8 or UTF-16", index + 1))),
        None => Ok(text.into_owned()),
    }
}
