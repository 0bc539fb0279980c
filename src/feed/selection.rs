//! Which symbols a feed runs, given its config and the venue's instrument list. Pure.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use vwapd_core::market::Symbol;
use wildmatch::WildMatch;

use crate::config::FeedConfig;
use crate::venue::{Instrument, Venue};

const NEAR_MATCHES: usize = 3;
const LEAST_SIMILARITY: f64 = 0.6;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Selection {
    /// Sorted, in the venue's spelling, and of this daemon's shard.
    pub accepted: Vec<Symbol>,
    /// Entries of the config that select nothing, each with the reason.
    pub rejected: BTreeMap<String, String>,
    /// Patterns to be matched against whatever the venue's wildcard subscription sends.
    pub patterns: Vec<WildMatch>,
}

/// Without a list, names are taken on trust and patterns wait for one.
pub fn select_symbols(
    feed: &FeedConfig,
    venue: &dyn Venue,
    list: Option<&[Instrument]>,
) -> Selection {
    let by_name: Option<HashMap<&str, &Instrument>> =
        list.map(|list| list.iter().map(|instrument| (&*instrument.symbol, instrument)).collect());
    let mut selection = Selection::default();
    let mut accepted = BTreeSet::new();

    for entry in &feed.symbols {
        let names = venue.spell(entry).and_then(|name| {
            if !name.contains(['*', '?']) {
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
                list.ok_or("a pattern needs the instrument list, which has not come yet")?,
            )
        });
        match names {
            Ok(names) => accepted.extend(names),
            Err(reason) => drop(selection.rejected.insert(entry.clone(), reason)),
        }
    }
    selection.accepted =
        accepted.into_iter().filter(|name| feed.shard.holds(name)).map(Symbol::from).collect();
    selection
}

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

fn check_listed(name: &str, list: &HashMap<&str, &Instrument>) -> Result<(), String> {
    if let Some(listed) = list.get(name) {
        return listed.unsupported.map_or(Ok(()), |reason| Err(reason.into()));
    }
    // Separators differ between venues and are the usual mistake, so they do not count.
    let letters = |text: &str| text.replace(|c: char| !c.is_alphanumeric(), "").to_uppercase();
    let wanted = letters(name);
    let mut near: Vec<(f64, &str)> = list
        .keys()
        .map(|listed| (strsim::normalized_damerau_levenshtein(&wanted, &letters(listed)), *listed))
        .filter(|(similarity, _)| *similarity >= LEAST_SIMILARITY)
        .collect();
    near.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
    let near: Vec<&str> = near.into_iter().take(NEAR_MATCHES).map(|(_, listed)| listed).collect();
    match near.join(", ") {
        near if near.is_empty() => Err("unknown symbol: the venue does not list it".into()),
        near => Err(format!("unknown symbol: the venue does not list it; did you mean {near}?")),
    }
}
