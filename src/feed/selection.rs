//! This file decides which symbols a feed runs, given its config and the venue's instrument list.
//! It does no I/O.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use vwapd_core::market::Symbol;
use wildmatch::WildMatch;

use crate::config::{FeedConfig, SymbolList};
use crate::venue::{Instrument, Venue, is_pattern, without_separators};

/// The most names that are suggested for an unknown symbol.
const NEAR_MATCHES: usize = 3;
/// How similar a listed name must be to an unknown symbol to be suggested, from 0 to 1.
const LEAST_SIMILARITY: f64 = 0.6;

/// The result of matching a feed's configured symbols against the venue.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Selection {
    /// The selected symbols of this daemon's shard, sorted and in the venue's spelling.
    pub accepted: Vec<Symbol>,
    /// The config entries that select nothing, each with the reason.
    pub rejected: BTreeMap<String, String>,
    /// The patterns to match against the symbols that the venue's wildcard subscription sends.
    pub patterns: Vec<WildMatch>,
}

/// Resolves the feed's configured names and patterns against the venue's instrument list.
///
/// Without a list, names are accepted unchecked, and patterns are rejected until a list arrives. On
/// a venue with a wildcard subscription, patterns need no list and are returned unexpanded.
pub fn select_symbols(
    feed: &FeedConfig,
    venue: &dyn Venue,
    list: Option<&[Instrument]>,
) -> Selection {
    let by_name: Option<HashMap<&str, &Instrument>> =
        list.map(|list| list.iter().map(|instrument| (&*instrument.symbol, instrument)).collect());
    let mut selection = Selection::default();
    let mut accepted = BTreeSet::new();
    let configured = SymbolList::of(feed);

    for entry in &feed.symbols {
        let names = venue.spell(entry).and_then(|name| {
            if !is_pattern(&name) {
                if configured.excludes(&name) {
                    return Ok(vec![]);
                }
                return by_name
                    .as_ref()
                    .filter(|_| venue.would_list(&name))
                    .map_or(Ok(()), |list| check_listed(&name, list))
                    .map(|()| vec![name]);
            }
            if venue.spec().has_wildcard {
                selection.patterns.push(WildMatch::new(&name));
                return Ok(vec![]);
            }
            matching(
                &WildMatch::new(&name),
                list.ok_or("a pattern needs the instrument list, and the venue has given none")?,
            )
        });
        match names {
            Ok(names) => accepted.extend(names),
            Err(reason) => drop(selection.rejected.insert(entry.clone(), reason)),
        }
    }
    accepted.retain(|name| !configured.excludes(name));
    if accepted.is_empty() && selection.patterns.is_empty() {
        for entry in &feed.symbols {
            let reason = || "the exclusions leave no symbol".to_owned();
            selection.rejected.entry(entry.clone()).or_insert_with(reason);
        }
    }
    selection.accepted =
        accepted.into_iter().filter(|name| feed.shard.holds(name)).map(Symbol::from).collect();
    selection
}

/// Returns the supported, trading instruments that match `pattern`, or an error if there are none.
fn matching(pattern: &WildMatch, list: &[Instrument]) -> Result<Vec<String>, String> {
    let names: Vec<String> = list
        .iter()
        .filter(|listed| {
            listed.is_trading && listed.unsupported.is_none() && pattern.matches(&listed.symbol)
        })
        .map(|listed| listed.symbol.clone())
        .collect();
    if names.is_empty() {
        Err("no instrument that is trading matches it".into())
    } else {
        Ok(names)
    }
}

/// Checks that the venue lists `name` and that the instrument is supported. The error for an
/// unknown name suggests similar names.
fn check_listed(name: &str, list: &HashMap<&str, &Instrument>) -> Result<(), String> {
    if let Some(listed) = list.get(name) {
        return listed.unsupported.map_or(Ok(()), |reason| Err(reason.into()));
    }
    let wanted = without_separators(name);
    let similarity_of =
        |listed: &str| strsim::normalized_damerau_levenshtein(&wanted, &without_separators(listed));
    let mut near: Vec<(f64, &str)> = list
        .keys()
        .map(|listed| (similarity_of(listed), *listed))
        .filter(|(similarity, _)| *similarity >= LEAST_SIMILARITY)
        .collect();
    near.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
    let near: Vec<&str> = near.into_iter().take(NEAR_MATCHES).map(|(_, listed)| listed).collect();
    match near.join(", ") {
        near if near.is_empty() => Err("unknown symbol: the venue does not list it".into()),
        near => Err(format!("unknown symbol: the venue does not list it; did you mean {near}?")),
    }
}
