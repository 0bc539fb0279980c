//! Defines the [`Context`] that the engine passes to its trackers.

use std::time::Duration;

use crate::engine::output::Output;
use crate::engine::settings::{EngineSettings, Horizon};

/// The feed's settings, the present time and the output, lent to a tracker for one call. A context
/// exists only once the venue's time is known.
pub struct Context<'a> {
    pub settings: &'a EngineSettings,
    pub horizon: Horizon,
    pub uptime: Duration,
    pub output: &'a mut Output,
}
