//! Learns from a table's first rows what its columns mean.
//!
//! `find` locates the table, `known` lists the layouts of particular programs, `columns` gives each
//! column its role, and `layout` gathers the answers.

mod columns;
mod find;
mod known;
mod layout;
mod marks;
mod names;
mod scale;
mod table;

pub use columns::{CLOSE_TO, Traded, is_near};
pub use find::find_table;
pub use layout::{Finding, Layout};
pub use names::normalise;
pub use table::Table;
