//! Reads one section's keys, with errors that give the key, the value and what is allowed.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use config::{Map, Value, ValueKind};

use super::{ConfigError, parse};

/// Values longer than this are cut in messages.
const LONGEST_SHOWN: usize = 120;

pub struct ConfigTable<'a> {
    /// Such as `http` or `feeds[1]`; empty at the top.
    path: String,
    entries: Option<&'a Map<String, Value>>,
}

impl<'a> ConfigTable<'a> {
    /// An absent section reads as an empty one.
    pub fn new(path: String, value: Option<&'a Value>, keys: &[&str]) -> Result<Self, ConfigError> {
        let entries = match value.map(|value| &value.kind) {
            None => None,
            Some(ValueKind::Table(entries)) => Some(entries),
            Some(_) => {
                return Err(format!("{path}: expected a section of {}", keys.join(", ")).into());
            }
        };
        let table = Self { path, entries };
        let is_unknown = |key: &&String| !keys.contains(&key.as_str());
        // The value is not shown: a key that we do not know may well be `password`.
        match entries.into_iter().flat_map(Map::keys).filter(is_unknown).min() {
            Some(key) => Err(ConfigError(format!(
                "unknown key {}{}; expected one of {}",
                table.name(key),
                parse::hint(parse::nearest(key, keys.iter().copied())),
                keys.join(", ")
            ))),
            None => Ok(table),
        }
    }

    pub fn section(&self, key: &str, keys: &[&str]) -> Result<Self, ConfigError> {
        Self::new(self.name(key), self.value(key), keys)
    }

    /// The tables of `[[key]]`.
    pub fn sections(&self, key: &str, keys: &[&str]) -> Result<Option<Vec<Self>>, ConfigError> {
        let section = |(index, value)| Self::new(format!("{key}[{index}]"), Some(value), keys);
        match self.value(key).map(|value| &value.kind) {
            None => Ok(None),
            Some(ValueKind::Array(items)) => {
                items.iter().enumerate().map(section).collect::<Result<_, _>>().map(Some)
            }
            Some(_) => Err(ConfigError(format!(
                "{key}: expected [[{key}]] with double brackets, or VWAPD_{}__0__KEY",
                key.to_uppercase()
            ))),
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.value(key).is_some()
    }

    pub fn is_from_environment(&self, key: &str) -> bool {
        self.value(key).and_then(Value::origin).is_some()
    }

    pub fn get<T>(
        &self,
        key: &str,
        read: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, ConfigError> {
        self.value(key).map(|value| self.read(key, value, read)).transpose()
    }

    /// A TOML array, or text with commas as the environment has it.
    pub fn list<T>(
        &self,
        key: &str,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<Vec<T>>, ConfigError> {
        let Some(value) = self.value(key) else { return Ok(None) };
        let items = match &value.kind {
            ValueKind::Array(items) => items.clone(),
            ValueKind::String(text) => (text.trim().trim_matches(['[', ']']).split(','))
                .map(|item| item.trim().trim_matches(['"', '\'']))
                .filter(|item| !item.is_empty())
                .map(Value::from)
                .collect(),
            _ => vec![value.clone()],
        };
        items.iter().map(|item| self.read(key, item, &read)).collect::<Result<_, _>>().map(Some)
    }

    pub fn number<T: FromStr + PartialOrd + Display>(
        &self,
        key: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ConfigError> {
        let kind = if "0.5".parse::<T>().is_ok() { "number" } else { "whole number" };
        self.get(key, |text| {
            let number = text.trim().parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| {
                format!("expected a {kind} from {} to {}", range.start(), range.end())
            })
        })
    }

    /// An error about a key as a whole.
    pub fn error(&self, key: &str, why: impl Display) -> ConfigError {
        ConfigError(format!("{}: {why}", self.name(key)))
    }

    fn value(&self, key: &str) -> Option<&'a Value> {
        self.entries?.get(key)
    }

    fn read<T>(
        &self,
        key: &str,
        value: &Value,
        read: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, ConfigError> {
        let text = (value.clone().into_string())
            .map_err(|_| self.error(key, "expected a single value, not a list or a section"))?;
        read(&text).map_err(|why| {
            let is_text = matches!(value.kind, ValueKind::String(_));
            let cut: String = text.chars().take(LONGEST_SHOWN).collect();
            match (may_be_secret(key, &text), is_text) {
                (true, _) => self.error(key, why),
                (false, true) => ConfigError(format!("{} = {cut:?}: {why}", self.name(key))),
                (false, false) => ConfigError(format!("{} = {cut}: {why}", self.name(key))),
            }
        })
    }

    /// The key's path, with the variable that set it if one did.
    fn name(&self, key: &str) -> String {
        let dot = if self.path.is_empty() { "" } else { "." };
        let path = format!("{}{dot}{}", self.path, key.escape_debug());
        match self.value(key).and_then(variable_of) {
            Some(variable) => format!("{path} (from {variable})"),
            None => path,
        }
    }
}

/// The variable that set a value, or all of a section.
fn variable_of(value: &Value) -> Option<&str> {
    match &value.kind {
        ValueKind::Table(entries) if entries.len() == 1 && value.origin().is_none() => {
            entries.values().next()?.origin()
        }
        _ => value.origin(),
    }
}

/// A database URL, any URL with a user or a query, or a key pasted where its file's path belongs.
fn may_be_secret(key: &str, text: &str) -> bool {
    key == "url"
        || key.ends_with("_file") && (text.contains("://") || text.starts_with("whsec_"))
        || text.contains('@')
        || (key.ends_with("_url") || text.contains("://")) && text.contains(['?', '#'])
        || key.ends_with("_file") && !text.contains('/')
}

/// A parser of durations between two of them, which are given as a user would write them.
pub fn duration_between(
    least: &'static str,
    most: &'static str,
) -> impl Fn(&str) -> Result<Duration, String> {
    move |text| {
        let range = parse::duration(least)?..=parse::duration(most)?;
        let duration = parse::duration(text).ok().filter(|duration| range.contains(duration));
        duration.ok_or_else(|| format!("expected a duration with a unit, from {least} to {most}"))
    }
}

/// Extends a parser with the word `off`.
pub fn or_off<T>(
    read: impl Fn(&str) -> Result<T, String>,
) -> impl Fn(&str) -> Result<Option<T>, String> {
    move |text| {
        if text.trim().eq_ignore_ascii_case("off") {
            return Ok(None);
        }
        read(text).map(Some).map_err(|why| format!("{why}, or \"off\""))
    }
}
