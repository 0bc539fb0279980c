//! Learns from a table's first rows what its columns mean.
//!
//! `find` locates the table, `known` lists the layouts of particular programs, `columns` gives each
//! column its role, and `learn` gathers the answers in a [`Layout`].

mod columns;
mod explain;
mod find;
mod finding;
mod known;
mod layout;
mod learn;
mod marks;
mod names;
mod scale;
mod table;

pub use columns::{CLOSE_TO, Traded, is_near};
pub use find::find_table;
pub use finding::Finding;
pub use layout::Layout;
pub use names::normalise;
pub use table::Table;
