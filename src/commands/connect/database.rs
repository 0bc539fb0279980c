//! The database's line of `check --connect`.

use std::path::Path;

use super::verdict::{Verdict, within_limit};
use crate::config::Config;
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
    match within_limit(store.progress(&[]), store::StoreError::Unavailable).await {
        Ok(_) => Verdict::Works(place),
        Err(error) if is_missing_table(&error.to_string()) => {
            Verdict::Works(format!("{place}; the first start or `vwapd migrate` makes the tables"))
        }
        Err(error) => Verdict::Fails(format!("{place}: {error}")),
    }
}

fn is_missing_table(error: &str) -> bool {
    error.contains("no such table") || error.contains(r#""vwapd_symbols" does not exist"#)
}
