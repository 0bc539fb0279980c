//! Finds the stored symbols that the values of `--symbol` name.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, bail};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Symbol;
use vwapd_engine::definition::Definition;
use wildmatch::WildMatch;

use crate::cli::past;
use crate::config::{Config, SymbolList};
use crate::store::Store;

/// Returns the stored symbols that match any of `wanted`, or all stored symbols if nothing is
/// wanted. They are sorted by name, and each comes with the definition that the config gives it.
pub async fn choose(
    config: &Config,
    store: &dyn Store,
    wanted: &[String],
) -> Result<Vec<(Symbol, Arc<Definition>)>> {
    let stored = BTreeSet::from_iter(store.symbol_names().await?.iter().map(Symbol::to_string));
    let mut chosen = BTreeSet::from_iter(stored.iter().filter(|_| wanted.is_empty()));
    for name in wanted {
        let found = find(config, &stored, name);
        if found.is_empty() {
            bail!("{} has no symbol that matches {name:?}", store.describe());
        }
        chosen.extend(found);
    }
    let feeds = Vec::from_iter(
        config.feeds.iter().map(|it| (SymbolList::of(it), Definition::of(&it.vwap))),
    );
    let default = Definition::of(&VwapSettings::default());
    let configured = |name: &str| {
        let composite = config.composites.iter().find(|composite| *composite.symbol == *name);
        let feed = feeds.iter().find(|(list, _)| list.find(name).is_some()).or(feeds.first());
        let of_feed = feed.map_or(&default, |(_, definition)| definition);
        composite.map_or_else(|| of_feed.clone(), |composite| Definition::of_composite(composite))
    };
    Ok(chosen.into_iter().map(|name| (name.as_str().into(), configured(name))).collect())
}

/// Returns the stored symbols that one name or pattern selects. `wanted` is first matched as
/// written, then in each feed's spelling and with that feed's prefix, and lastly in any letter case.
fn find<'a>(config: &Config, stored: &'a BTreeSet<String>, wanted: &str) -> Vec<&'a String> {
    let spelled =
        config.feeds.iter().map(|feed| feed.stored_name(&past::venue_spelling(feed, wanted)));
    let tries = [
        vec![WildMatch::new(wanted)],
        spelled.map(|name| WildMatch::new(&name)).collect(),
        vec![WildMatch::new_case_insensitive(wanted)],
    ];
    let matching = |patterns: Vec<WildMatch>| {
        Vec::from_iter(stored.iter().filter(|name| patterns.iter().any(|it| it.matches(name))))
    };
    tries.into_iter().map(matching).find(|found| !found.is_empty()).unwrap_or_default()
}
