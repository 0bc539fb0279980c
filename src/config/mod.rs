//! Configuration from TOML and the environment.

mod load;
pub mod parse;
mod settings;

pub use load::ConfigError;
pub use settings::*;
