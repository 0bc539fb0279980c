//! This file turns the parameter `symbols` into a test for names. It does no I/O.

use std::collections::BTreeSet;

use vwapd_core::market::Symbol;
use vwapd_engine::crossing::digest;
use wildmatch::WildMatch;

use super::request::StreamRefusal;

const MAX_PATTERNS: usize = 100;

/// The symbols that a client has chosen. A pattern also chooses the symbols that appear later.
#[derive(Default)]
pub struct SymbolChoice {
    names: BTreeSet<Symbol>,
    patterns: Vec<WildMatch>,
    /// A short hash of the parameter's entries, whatever their order.
    pub digest: String,
}

impl SymbolChoice {
    /// Parses the parameter. Each entry must match one of the `existing` symbols, as written or
    /// else in any letter case. Only `*` may match nothing.
    pub fn parse(text: &str, existing: &BTreeSet<Symbol>) -> Result<Self, StreamRefusal> {
        let entries = BTreeSet::from_iter(text.split(',').map(str::trim));
        if entries.contains("") {
            return Err(StreamRefusal::Invalid("symbols has an empty entry".into()));
        }
        let mut choice = Self::default();
        for &entry in &entries {
            if let Some(name) = existing.get(entry) {
                choice.names.insert(name.clone());
                continue;
            }
            if choice.patterns.len() == MAX_PATTERNS {
                return Err(StreamRefusal::Invalid(format!(
                    "symbols has over {MAX_PATTERNS} entries that are patterns or in another letter case"
                )));
            }
            let tries = [WildMatch::new(entry), WildMatch::new_case_insensitive(entry)];
            let matches =
                |it: &WildMatch| entry == "*" || existing.iter().any(|name| it.matches(name));
            let pattern = tries.into_iter().find(matches);
            choice.patterns.push(pattern.ok_or_else(|| StreamRefusal::Unknown(entry.into()))?);
        }
        choice.digest = digest(&Vec::from_iter(entries)).chars().take(6).collect();
        Ok(choice)
    }

    pub fn has(&self, symbol: &str) -> bool {
        self.names.contains(symbol) || self.patterns.iter().any(|it| it.matches(symbol))
    }
}
