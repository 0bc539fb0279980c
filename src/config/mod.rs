//! Configuration from TOML and the environment.

mod accounts;
mod conflicts;
mod database;
mod document;
mod environment;
mod feeds;
mod load;
pub mod parse;
mod settings;
mod symbol_list;
mod table;

pub use load::{ConfigError, Purpose};
pub use settings::*;
pub use symbol_list::SymbolList;
