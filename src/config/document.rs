//! The TOML text with the environment laid over it, before any check of keys or values.

use std::collections::BTreeMap;

use config::{Environment, FileFormat, Format, Map, Source, Value, ValueKind};

use super::ConfigError;

pub fn read(text: &str, variables: &BTreeMap<String, String>) -> Result<Value, ConfigError> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let table = FileFormat::Toml.parse(None, &text).map_err(|error| syntax(&error.to_string()))?;
    let mut document = Value::new(None, table);
    for (path, value) in overrides(variables)? {
        let variable = format!("VWAPD_{}", path.join("__").to_uppercase());
        let slot = slot(&mut document, &path).map_err(|why| format!("{variable}: {why}"))?;
        *slot = Value::new(Some(&variable), value.kind);
    }
    Ok(document)
}

/// Leaves out the parser's quotation of the line, which may hold a password.
fn syntax(message: &str) -> ConfigError {
    let is_quotation = |line: &&str| {
        line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|')
    };
    ConfigError(message.lines().filter(|line| !is_quotation(line)).collect::<Vec<_>>().join(": "))
}

/// The `VWAPD_SECTION__KEY` variables, with feeds in numeric order.
fn overrides(variables: &BTreeMap<String, String>) -> Result<Vec<(Vec<String>, Value)>, String> {
    // Others, such as the VWAPD_PORT that Kubernetes sets for a service of that name, are not keys.
    let keys = variables.clone().into_iter().filter(|(name, _)| name.contains("__"));
    let environment = Environment::with_prefix("VWAPD").prefix_separator("_").separator("__");
    let values = environment.ignore_empty(true).source(Some(keys.collect())).collect();
    let mut overrides: Vec<(Vec<String>, Value)> = (values.map_err(|error| error.to_string())?)
        .into_iter()
        .map(|(key, value)| (key.split('.').map(str::to_owned).collect(), value))
        .collect();
    overrides.sort_by_key(|(path, _)| (path.get(1).map(String::len), path.clone()));
    Ok(overrides)
}

/// The place of `path` in the document, made if it is missing.
fn slot<'a>(value: &'a mut Value, path: &[String]) -> Result<&'a mut Value, String> {
    let Some((step, rest)) = path.split_first() else { return Ok(value) };
    let index = step.parse::<usize>().ok();
    if value.kind == ValueKind::Nil {
        value.kind = index.map_or(ValueKind::Table(Map::new()), |_| ValueKind::Array(vec![]));
    }
    match &mut value.kind {
        ValueKind::Table(table) => slot(table.entry(step.clone()).or_default(), rest),
        ValueKind::Array(items) => {
            let count = items.len();
            let step = step.to_uppercase();
            let index = index.filter(|&index| index <= count).ok_or_else(|| {
                format!(
                    "expected 0 to {count} in place of {step}: entries count from 0, without gaps"
                )
            })?;
            items.resize(count.max(index + 1), Value::default());
            slot(&mut items[index], rest)
        }
        _ => Err(format!("{} follows a key that is not a section", step.to_uppercase())),
    }
}
