//! Which stored symbols a feed's config covers.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use super::settings::{FeedConfig, Shard};
use crate::venue::is_pattern;

/// A feed's symbols in the venue's spelling, with its prefix and shard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SymbolList {
    pub prefix: String,
    pub shard: Shard,
    names: BTreeSet<String>,
    patterns: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    excluded: Vec<String>,
}

impl SymbolList {
    pub fn of(feed: &FeedConfig) -> Self {
        let venue = (feed.venue.build)(&feed.options);
        let spell = |entry: &String| venue.spell(entry).unwrap_or_else(|_| entry.clone());
        let spelled = feed.symbols.iter().map(spell);
        let excluded = feed.excluded.iter().map(spell).collect();
        let (patterns, names): (Vec<_>, Vec<_>) = spelled.partition(|it| is_pattern(it));
        let prefix = feed.symbol_prefix.clone();
        let shard = feed.shard;
        Self { prefix, shard, names: names.into_iter().collect(), patterns, excluded }
    }

    /// Returns the stored names of the symbols that the list names outright and has in its shard.
    pub fn stored_names(&self) -> impl Iterator<Item = String> {
        let own = self.names.iter().filter(|name| self.shard.holds(name) && !self.excludes(name));
        own.map(|name| format!("{}{name}", self.prefix))
    }

    /// Whether it names or matches this symbol of the venue's, in any shard.
    pub fn lists(&self, symbol: &str) -> bool {
        (self.names.contains(symbol) || matches_any(&self.patterns, symbol))
            && !self.excludes(symbol)
    }

    /// Whether an exclusion names or matches this symbol of the venue's.
    pub fn excludes(&self, symbol: &str) -> bool {
        matches_any(&self.excluded, symbol)
    }

    /// Returns the exclusions that match none of the venue's `symbols`, and so may be misspelt.
    pub fn unmatched_exclusions(&self, symbols: &[&str]) -> impl Iterator<Item = &String> {
        self.excluded.iter().filter(|entry| {
            let pattern = WildMatch::new(entry);
            !symbols.iter().any(|symbol| pattern.matches(symbol))
        })
    }

    /// The venue's name for a stored one that has the feed's prefix and lies in its shard.
    pub fn venue_name<'a>(&self, stored_name: &'a str) -> Option<&'a str> {
        stored_name.strip_prefix(&self.prefix).filter(|symbol| self.shard.holds(symbol))
    }

    /// The same, if the feed lists it too.
    pub fn find<'a>(&self, stored_name: &'a str) -> Option<&'a str> {
        self.venue_name(stored_name).filter(|symbol| self.lists(symbol))
    }
}

fn matches_any(patterns: &[String], symbol: &str) -> bool {
    patterns.iter().any(|pattern| WildMatch::new(pattern).matches(symbol))
}
