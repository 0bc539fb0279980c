//! This module reads the configuration from a TOML file and the environment, and checks it. The
//! result is a [`Config`], which `settings.rs` defines.
//!
//! A variable such as `VWAPD_HTTP__LISTEN` overrides the file's key. An unknown key is an error. A
//! [`ConfigError`] names the key and says what is allowed, but never shows a secret. Loading reads
//! local files only, and contacts neither a venue nor the database.
//!
//! `load.rs` drives these steps, and the [`Purpose`] of the load decides which secrets it needs:
//!
//! 1. `environment.rs` reads the file and the variables, and later the secret files that they name.
//! 2. `document.rs` parses the TOML and applies the variables to it.
//! 3. `database.rs` and `feeds.rs` read their sections, and `load.rs` reads `[http]` and `[log]`.
//!    Each section is read through `table.rs`, which checks the keys and builds the errors.
//!    `parse.rs` parses single values, for the command line as well, and `bridge.rs` the keys of a
//!    custom feed.
//! 4. `conflicts.rs` refuses settings that are each valid, but not together.
//! 5. `composites.rs` and `webhooks.rs` read their sections last, because they refer to the feeds.
//!
//! The remaining files serve the code that uses a config. `accounts.rs` finds feeds and shards that
//! would compete for an account's connections. `symbol_list.rs` says which stored symbols a feed
//! covers. `file_flags.rs` spells the settings of `vwapd-files` as command-line flags.

mod accounts;
mod bridge;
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
