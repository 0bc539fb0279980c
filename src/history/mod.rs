//! Past sessions: filling them from files and venues, and checking them against the venue.
//!
//! Each job changes stored bars first and then brings the rows in line with them, so a job that is
//! cut short is finished by running it again.

mod audit;
mod bars;
mod compare;
mod fetch;
mod import;
mod import_file;
mod jobs;
mod replay;
mod symbol_store;

pub use audit::audit_closed_sessions;
pub use fetch::unfinished_minute;
pub use import_file::{Import, Screen};
pub use jobs::{Outcome, VenueHistory};
pub use replay::RowCounts;
pub use symbol_store::SymbolStore;
