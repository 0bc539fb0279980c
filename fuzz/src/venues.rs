//! Builds a venue's protocol, which opens no socket.

use std::sync::Arc;

use vwapd::internal::net::Secret;
use vwapd::internal::venue::{Credentials, VENUES, Venue, VenueOptions, find_venue};
use vwapd_core::market::Minute;

/// The first minute of 2025, in which the seed inputs have their bars.
pub const START: Minute = Minute(28_928_160);

const MADE_UP_KEY: &str = "made-up-key-7f3a";

/// Builds the named venue. Any other text also chooses a venue, so that no input is wasted.
pub fn venue(name: &str) -> Arc<dyn Venue> {
    let fallback = &VENUES[name.len() % VENUES.len()];
    let entry = find_venue(name).unwrap_or(fallback);
    let key = Secret::new(MADE_UP_KEY);
    let credentials = Credentials { key: key.clone(), secret: key };
    (entry.build)(&VenueOptions { credentials, ..VenueOptions::default() })
}

/// Asserts that a decoder did not put the account's key into `text`.
///
/// A key that the venue itself sent is exempt, because the drivers remove such echoes later.
pub fn assert_hides_key(text: &str, received: &[u8]) {
    if text.contains(MADE_UP_KEY) {
        let received = String::from_utf8_lossy(received);
        assert!(received.contains(MADE_UP_KEY), "the key is in {text:?}");
    }
}
