//! The database's line of `check --connect`.

use vwapd_core::market::Minute;
use vwapd_core::series::Origin;

use super::sample::sample_batch;
use super::verdict::{Verdict, within_limit};
use crate::config::{Config, SymbolList};
use crate::history::other_origin;
use crate::store::{SchemaState, Store, StoreError};
use crate::{daemon, net};

pub async fn try_database(config: &Config) -> Verdict {
    let store = match daemon::open_store(&config.database.url) {
        Ok(store) => store,
        Err(error) => return Verdict::Fails(error.to_string()),
    };
    let place = store.describe();
    if config.database.is_missing_file() {
        return Verdict::Untested("the SQLite file is made at the first start");
    }
    let found = match within_limit(store.inspect(), StoreError::Unavailable).await {
        Ok(found) => found,
        Err(error) => return Verdict::Fails(format!("{place}: {error}")),
    };
    if let Err(error) = try_writes(config, &*store).await {
        return Verdict::Fails(format!(
            "{place}: a trial write, which is never kept, failed: {error}"
        ));
    }
    if let Some(refusal) = foreign_symbols(config, &found.origins) {
        return Verdict::Fails(format!("{place}: {refusal}"));
    }
    Verdict::Works(match found.schema {
        SchemaState::Absent => {
            format!("{place}; the first start or `vwapd migrate` makes the tables")
        }
        SchemaState::Older => {
            format!("{place}; the schema will be upgraded by the first start or by `vwapd migrate`")
        }
        SchemaState::Current => place,
    })
}

async fn try_writes(config: &Config, store: &dyn Store) -> Result<(), StoreError> {
    for feed in &config.feeds {
        let batch = sample_batch(feed, Minute::containing(net::host_time()));
        within_limit(store.try_write(&batch), StoreError::Unavailable).await?;
    }
    Ok(())
}

/// What works, but could work better.
pub async fn advice(config: &Config) -> Vec<String> {
    let asking = async {
        daemon::open_store(&config.database.url)?
            .advice(config.database.compress_after.is_some())
            .await
    };
    let lines = within_limit(asking, StoreError::Unavailable).await;
    lines
        .unwrap_or_else(|error| vec![format!("none, since the tables cannot be examined: {error}")])
}

/// Names the first symbol that a feed would refuse for the origin of its stored bars.
fn foreign_symbols(config: &Config, stored: &[(String, Origin)]) -> Option<String> {
    let mut refusals = config.feeds.iter().flat_map(|feed| {
        let listed = SymbolList::of(feed);
        let origin = feed.origin();
        stored.iter().filter_map(move |(name, other)| {
            let is_refused = listed.find(name).is_some() && !origin.may_join(Some(other));
            is_refused.then(|| other_origin(name, other, &origin))
        })
    });
    let first = refusals.next()?;
    Some(match refusals.count() {
        0 => first,
        more => format!("{first}; likewise for {more} more symbols"),
    })
}
