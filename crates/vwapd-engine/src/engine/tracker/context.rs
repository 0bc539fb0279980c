//! What a tracker works with during one call.

use std::time::Duration;

use crate::engine::output::Output;
use crate::engine::settings::{EngineSettings, Horizon};

pub struct Context<'a> {
    pub settings: &'a EngineSettings,
    pub horizon: Horizon,
    pub uptime: Duration,
    pub output: &'a mut Output,
}
