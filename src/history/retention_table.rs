//! Reads and writes the table `vwapd_retention`, which stores one retention entry as text for each
//! holder.

use crate::store::sql::Statement;
use crate::store::{Store, StoreError};

/// Returns each holder with the text of its entry.
pub async fn read_retention(store: &dyn Store) -> Result<Vec<(String, String)>, StoreError> {
    let select = Statement::new("SELECT holder, settings FROM vwapd_retention");
    Ok(store.sql().fetch(select).await?)
}

/// Stores `settings` as the entry of `holder`, or removes the entry if `settings` is `None`.
pub async fn set_retention(
    store: &dyn Store,
    holder: &str,
    settings: Option<&str>,
) -> Result<(), StoreError> {
    let upsert = "INSERT INTO vwapd_retention VALUES ($1, $2) \
        ON CONFLICT (holder) DO UPDATE SET settings = excluded.settings";
    let change = match settings {
        Some(settings) => Statement::new(upsert).bind(holder).bind(settings),
        None => Statement::new("DELETE FROM vwapd_retention WHERE holder = $1").bind(holder),
    };
    Ok(store.sql().execute(change).await?)
}
