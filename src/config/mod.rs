//! Configuration from TOML and the environment.

mod accounts;
mod composites;
mod conflicts;
mod database;
mod document;
mod environment;
mod error;
mod feeds;
pub mod file_flags;
mod load;
pub mod parse;
mod purpose;
mod settings;
mod symbol_list;
mod table;
mod webhooks;

pub use composites::{COMPOSITES, composites_lock_key};
pub use error::ConfigError;
pub use purpose::Purpose;
pub use settings::*;
pub use symbol_list::SymbolList;
pub use webhooks::signing_key;
