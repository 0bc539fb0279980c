//! The flags of every command that reads the config.

use std::path::PathBuf;
use std::sync::Arc;

use super::logging;
use crate::config::{Config, ConfigError, Purpose, Shard, parse};
use crate::daemon;
use crate::store::Store;

#[derive(clap::Args, Clone, Debug)]
pub struct ConfigArgs {
    /// The TOML config file; VWAPD_SECTION__KEY variables override it
    #[arg(short, long, value_name = "FILE", env = "VWAPD_CONFIG")]
    pub config: Option<PathBuf>,
    /// Take only share I of N of the symbols, counted from 0
    #[arg(long, value_name = "I/N", env = "VWAPD_SHARD", value_parser = parse::shard)]
    pub shard: Option<Shard>,
}

impl ConfigArgs {
    /// Reads the file and the environment.
    pub fn load(&self) -> Result<Config, ConfigError> {
        self.load_for(Purpose::Start)
    }

    /// Also refuses feeds and shards that would take each other's connection.
    pub fn load_to_stream(&self, purpose: Purpose) -> Result<Config, ConfigError> {
        self.load_for(purpose).and_then(|config| config.check_connections().map(|()| config))
    }

    /// Loads the config for a command that only uses the database, and starts the log.
    pub fn load_offline(&self) -> Result<Config, ConfigError> {
        self.load_for(Purpose::Offline).inspect(|config| logging::init(&config.log))
    }

    pub fn load_for(&self, purpose: Purpose) -> Result<Config, ConfigError> {
        Config::load(self.config.as_deref(), self.shard.unwrap_or(Shard::WHOLE), purpose)
    }
}

/// Opening connects to nothing, so a failure is the URL's fault.
pub fn open_store(config: &Config) -> Result<Arc<dyn Store>, ConfigError> {
    daemon::open_store(&config.database.url)
        .map_err(|error| format!("database.url: {error}").into())
}
