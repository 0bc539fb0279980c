//! Whether a daemon may be using a stock account's one connection.

use super::verdict::within_limit;
use crate::config::Config;
use crate::{daemon, store};

/// Why a stock account's connection may be in use. Any daemon counts, since one that runs an
/// earlier form of the config holds its lease under another key.
pub async fn possible_holder(config: &Config) -> Option<&'static str> {
    let ask = async { daemon::open_store(&config.database.url)?.has_leader().await };
    match within_limit(ask, store::StoreError::Unavailable).await {
        Ok(false) => None,
        Ok(true) => Some(
            "a daemon is running, and an account has one connection; stop it, or add --take-connection",
        ),
        Err(_) => Some(
            "the database cannot say whether a daemon has the account's one connection; see --take-connection",
        ),
    }
}
