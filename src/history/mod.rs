//! Past sessions: filling them from files and venues, checking them against the venue, and removing them.
//!
//! Each job changes stored bars first and then brings the rows in line with them, so a job that is
//! cut short is finished by running it again.

mod adoption;
mod audit;
mod checkpoint;
mod compare;
mod covering;
mod fetch;
mod forget;
mod import;
mod import_file;
mod jobs;
mod mend;
mod plan;
mod reconcile;
mod replay;
mod replay_job;
mod retention;
mod retention_table;
mod symbol_store;
mod tasks;
mod unfinished;

pub use audit::Auditor;
pub use checkpoint::repair_checkpoint;
pub use forget::{Contents, forget};
pub use import::import_bars;
pub use import_file::{Import, Screen};
pub use jobs::{JobOutcome, VenueHistory};
pub use mend::Mender;
pub use reconcile::RowCounts;
pub use retention::{Retention, RetentionEntry};
pub use retention_table::{read_retention, set_retention};
pub use symbol_store::{SymbolStore, make_edits, other_origin};
pub use tasks::{ChunkJob, RetentionConfig, RetentionJob};
pub use unfinished::{mark_skipped, mark_unfinished_rows};
