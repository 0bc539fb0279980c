//! Defines the [`Context`] that the engine passes to its trackers.

use std::time::Duration;

use vwapd_core::market::Time;

use crate::engine::output::Output;
use crate::engine::settings::{EngineSettings, Horizon};

/// The feed's settings, the present time and the output, lent to a tracker for one call. A context
/// exists only once the venue's time is known.
pub struct Context<'a> {
    pub settings: &'a EngineSettings,
    pub horizon: Horizon,
    /// The venue's time minus the delay of its data.
    pub market_time: Time,
    pub uptime: Duration,
    pub output: &'a mut Output,
}
