//! This module keeps an operator's overrides in force, on both databases.
//!
//! An override's bar is stored in `vwapd_candles`, and a dropped minute is marked as quiet, so every
//! reader of the bars sees the override. `vwapd_overrides` lists the overridden minutes. It also
//! keeps what lies *behind* each override: the venue's version of the minute, which returns when the
//! override is removed.
//!
//! - `table.rs` reads and writes `vwapd_overrides`.
//! - `edit.rs` adds, removes and restores an override.
//! - `shield.rs` keeps every other write away from the overridden minutes.

mod edit;
mod shield;
mod table;

pub use edit::apply;
pub use shield::shield;
pub use table::{StoredOverride, VenueMinute, list, minutes};
