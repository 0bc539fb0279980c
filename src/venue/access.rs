//! The settings with which the drivers reach a venue.

use std::sync::Arc;
use std::time::Duration;

use vwapd_core::market::AnomalyCheck;

use super::{Venue, VenueEntry, VenueOptions};

/// The part of a feed's config that the websocket and REST drivers need.
#[derive(Clone, Debug)]
pub struct VenueAccess {
    pub entry: &'static VenueEntry,
    pub options: VenueOptions,
    /// Replaces the scheme, host and port of the venue's websocket.
    pub ws_url: Option<String>,
    /// Replaces the scheme, host and port of the venue's REST API.
    pub rest_url: Option<String>,
    /// Replaces the venue's REST budget, in request weight a minute.
    pub rate_limit: Option<u32>,
    pub anomaly: AnomalyCheck,
    pub retry: RestRetries,
}

impl VenueAccess {
    /// Builds the venue's protocol for these options.
    pub fn protocol(&self) -> Arc<dyn Venue> {
        (self.entry.build)(&self.options)
    }
}

/// How a REST request is repeated after a failure or an anomalous reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RestRetries {
    /// The number of tries after the first.
    pub count: u32,
    /// The wait before the first retry.
    pub delay: Duration,
}

impl Default for RestRetries {
    fn default() -> Self {
        Self { count: 3, delay: Duration::from_secs(5) }
    }
}
