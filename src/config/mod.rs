//! Configuration from TOML and the environment.

mod settings;

pub use settings::*;
