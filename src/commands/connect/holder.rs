//! Whether a daemon may be using a stock account's one connection.

use super::verdict::within_limit;
use crate::config::Config;
use crate::store;

pub async fn possible_holder(config: &Config) -> Option<&'static str> {
    let ask = async {
        let (url, mut is_led) = (&config.database.url, false);
        if url
            .expose()
            .strip_prefix("sqlite://")
            .is_none_or(|file| std::path::Path::new(file).exists())
        {
            let store = store::open(url)?;
            for feed in &config.feeds {
                is_led |= store.is_led(&feed.lock_key).await?;
            }
        }
        Ok(is_led)
    };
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
