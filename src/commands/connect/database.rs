//! The database's line of `check --connect`.

use std::path::Path;

use super::verdict::{Verdict, within_limit};
use crate::batch::Progress;
use crate::config::{Config, SymbolList};
use crate::history::other_origin;
use crate::store;

pub async fn try_database(config: &Config) -> Verdict {
    let database = &config.database;
    let store = match store::open(&database.url) {
        Ok(store) => store,
        Err(error) => return Verdict::Fails(error.to_string()),
    };
    let place = store.describe();
    if database.url.expose().strip_prefix("sqlite://").is_some_and(|file| !Path::new(file).exists())
    {
        return Verdict::Untested("the SQLite file is made at the first start");
    }
    match within_limit(store.find_progress(None), store::StoreError::Unavailable).await {
        Ok(stored) => match foreign_symbols(config, &stored) {
            Some(refusal) => Verdict::Fails(format!("{place}: {refusal}")),
            None => Verdict::Works(place),
        },
        Err(error) if is_missing_table(&error.to_string()) => Verdict::Works(format!(
            "{place}; the first start or `vwapd migrate` makes the tables or upgrades them"
        )),
        Err(error) => Verdict::Fails(format!("{place}: {error}")),
    }
}

/// Names the first symbol that a feed would refuse for the origin of its stored bars.
fn foreign_symbols(config: &Config, stored: &[(String, Progress)]) -> Option<String> {
    let mut refusals = config.feeds.iter().flat_map(|feed| {
        let (listed, origin) = (SymbolList::of(feed), feed.origin());
        stored.iter().filter_map(move |(name, progress)| {
            let other = progress.origin.as_ref().filter(|it| !origin.may_join(Some(it)))?;
            listed.find(name).map(|_| other_origin(name, other, &origin))
        })
    });
    let first = refusals.next()?;
    Some(match refusals.count() {
        0 => first,
        more => format!("{first}; likewise for {more} more symbols"),
    })
}

fn is_missing_table(error: &str) -> bool {
    ["no such table", "no such column", r#"column "venue" does not exist"#]
        .iter()
        .any(|it| error.contains(it))
        || error.contains(r#""vwapd_symbols" does not exist"#)
}
