//! Spells the settings in the notes and errors of `vwapd-files` as command-line flags.

use std::io;

use vwapd_files::{Error, ErrorKind, Note, Setting};

/// `--date-order dmy`.
pub fn flag(setting: Setting, value: Option<&str>) -> String {
    let flag = format!("--{}", setting.name().replace('_', "-"));
    value.map_or_else(|| flag.clone(), |value| format!("{flag} {value}"))
}

pub fn note_text(note: &Note) -> String {
    note.message().render(flag)
}

/// Rewrites an [`Error`] with `spell`, and leaves other errors as they are.
pub fn respell(error: anyhow::Error, spell: fn(Setting, Option<&str>) -> String) -> anyhow::Error {
    let Some(cause) = error.downcast_ref::<Error>() else { return error };
    let text = cause.message().render(spell);
    match cause.kind() {
        // A closed pipe is told by its kind.
        ErrorKind::Output(kind) => io::Error::new(kind, text).into(),
        _ => anyhow::Error::msg(text),
    }
}
