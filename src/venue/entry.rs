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
    pub build: fn(&VenueOptions) -> Arc<dyn Venue>,
}

impl VenueEntry {
    /// A venue that needs no keys and whose sessions are UTC days.
    pub(super) const fn crypto(
        name: &'static str,
        build: fn(&VenueOptions) -> Arc<dyn Venue>,
    ) -> Self {
        Self { name, timezone: "UTC", credential_variables: &[], data_feeds: &[], build }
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
