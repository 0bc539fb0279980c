//! How a venue is named and built.

use std::sync::Arc;
use std::time::Duration;

use super::Venue;
use crate::net::Secret;

/// What config needs to know of a venue before it is built.
#[derive(Debug)]
pub struct VenueEntry {
    pub name: &'static str,
    /// The default zone of its sessions.
    pub timezone: &'static str,
    /// The variables that hold its key and then its secret, if it needs them.
    pub credential_variables: &'static [&'static str],
    /// Values of a feed's `data_feed`, the default first. Empty if there is no choice.
    pub data_feeds: &'static [&'static str],
    /// Whether the venue is a user's own bridge. Such a venue has no addresses of its own, and a
    /// feed gives it a name.
    pub is_bridge: bool,
    pub build: fn(&VenueOptions) -> Arc<dyn Venue>,
}

impl VenueEntry {
    /// A venue that needs no keys and whose sessions are UTC days.
    pub(super) const fn crypto(
        name: &'static str,
        build: fn(&VenueOptions) -> Arc<dyn Venue>,
    ) -> Self {
        Self {
            name,
            timezone: "UTC",
            credential_variables: &[],
            data_feeds: &[],
            is_bridge: false,
            build,
        }
    }
}

/// A feed's settings that shape the protocol.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct VenueOptions {
    pub credentials: Credentials,
    /// One of [`VenueEntry::data_feeds`].
    pub data_feed: Option<String>,
    /// How far the plan's data lags, where the venue's default is not right.
    pub delay: Option<Duration>,
    /// How many connections the account may have, where that is more than one.
    pub account_connections: Option<u32>,
    /// The name that a bridge's rows and symbols carry as their venue.
    pub source: Option<String>,
    /// How far back a bridge's history reaches, if it is limited. Zero means that it has none.
    pub history: Option<Duration>,
}

/// Returns whether `text` can stand for one symbol or pattern in the config and in the API's lists.
pub fn is_symbol_or_pattern(text: &str) -> bool {
    let is_foreign = |c: char| c.is_control() || c.is_whitespace() || c == ',';
    (1..=64).contains(&text.len()) && !text.contains(is_foreign)
}

/// Returns whether `text` has a wildcard, and so is a pattern and not one symbol's name.
pub fn is_pattern(text: &str) -> bool {
    text.contains(['*', '?'])
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Credentials {
    pub key: Secret,
    pub secret: Secret,
}

impl Credentials {
    /// Removes the keys from text that came from outside, since servers echo requests in errors.
    pub fn redact(&self, text: &str) -> String {
        let secrets = [self.secret.expose(), self.key.expose()];
        let secrets = secrets.into_iter().filter(|secret| !secret.is_empty());
        secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "<secret>"))
    }
}

/// Returns a name's letters and digits in upper case. Separators differ between venues, so users
/// often type the wrong ones.
pub fn without_separators(name: &str) -> String {
    name.replace(|c: char| !c.is_alphanumeric(), "").to_uppercase()
}
