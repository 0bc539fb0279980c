//! Feeds and shards that would compete for an account's connections.

use super::{Config, ConfigError, FeedConfig};

impl Config {
    /// For commands that stream. Those that only use REST may share an account freely.
    pub fn check_connections(&self) -> Result<(), ConfigError> {
        for feed in &self.feeds {
            let Some(account) = limited_account(feed) else { continue };
            let is_sharing =
                |other: &&FeedConfig| limited_account(other).as_ref() == Some(&account);
            let sharing: Vec<&FeedConfig> = self.feeds.iter().filter(is_sharing).collect();
            let allowed = sharing.iter().filter_map(|feed| feed.options.account_connections).max();
            let needed = sharing.len() as u64 * feed.shard.count as u64;
            let allowed = allowed.unwrap_or(1);
            if needed > u64::from(allowed) {
                let names: Vec<&str> = sharing.iter().map(|feed| feed.name.as_str()).collect();
                let (what, remedy) = match feed.shard.count {
                    1 => {
                        (format!("feeds {}", names.join(" and ")), "put their symbols in one feed")
                    }
                    count => {
                        (format!("{} in {count} shards", names.join(" and ")), "do without shards")
                    }
                };
                return Err(ConfigError(format!(
                    "running {what} needs {needed} connections, and the {} account has {}; \
                     {remedy}, or set account_connections if the plan has more",
                    feed.venue.name,
                    if allowed == 1 { "one connection".into() } else { allowed.to_string() },
                )));
            }
        }
        Ok(())
    }
}

/// What the venue counts connections by, if it allows an account few: venue, server, path and key.
fn limited_account(feed: &FeedConfig) -> Option<impl PartialEq + use<>> {
    let venue = (feed.venue.build)(&feed.options);
    let spec = venue.spec();
    let key = &feed.options.credentials.key;
    spec.has_one_connection
        .then(|| (spec.name, feed.ws_url.clone(), spec.ws_path.clone(), key.clone()))
}
