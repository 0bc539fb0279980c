//! Reads a config.

use std::path::Path;

use super::{Config, Shard};

/// What is wrong with a config. It holds no secret.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

impl Config {
    /// From a file, if there is one, and the process's environment.
    pub fn load(_file: Option<&Path>, _shard: Shard) -> Result<Self, ConfigError> {
        Self::from_toml("")
    }

    /// From this text alone, whatever the environment holds.
    pub fn from_toml(_text: &str) -> Result<Self, ConfigError> {
        Err(ConfigError("the config loader is not built in".into()))
    }
}
