//! What the REST client counts.

use prometheus::IntCounter;

/// The REST client's share of a feed's metrics. Clones count together.
#[derive(Clone)]
pub struct RestCounters {
    pub requests: IntCounter,
    pub retries: IntCounter,
    pub failures: IntCounter,
    pub rate_limited: IntCounter,
    /// The bars with an anomalous price. The feed adds those of its stream.
    pub anomalies: IntCounter,
}
