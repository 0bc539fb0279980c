//! Fills, checks, corrects and removes the stored bars and rows of past sessions.
//!
//! A *job* is one piece of such work on one symbol: a backfill, a verify, an import, an override,
//! a forget or a mend. The commands run jobs, and so does a feed's leader, beside its engine.
//!
//! # Rules
//!
//! - A job changes the stored bars first and then brings the rows in line with them. Running a job
//!   again therefore finishes a job that was cut short.
//! - A session is calculated under its stored definition. The job's own settings define only the
//!   sessions that have no definition, though a backfill or import may add anchors and windows.
//! - The transaction that revises a bar also marks the rows that cover the bar as incomplete, and
//!   records the change for any daemon that runs the symbol.
//! - Only the jobs in `overrides` and `forget` change an overridden minute.
//! - A job never stores bars under a name that belongs to another origin.
//!
//! # Flow
//!
//! A job starts in `jobs` (backfill and verify), `import`, `overrides`, `forget` or `mend`. It reads and
//! writes through `symbol_store`, in these steps:
//!
//! 1. `plan` decides which definition each session has. `adoption` adds the anchors of stored rows
//!    that no definition names.
//! 2. `fetch` requests bars from the venue, if the job needs any. When changed bars are committed,
//!    `covering` finds the rows to mark incomplete.
//! 3. `replay` calculates the sessions again from their bars, as `replay_job` specifies.
//! 4. `reconcile` decides which rows to write or delete, from the differences that `compare` finds.
//!
//! The other files are periodic upkeep. `audit` verifies each closed session, and has `checkpoint`
//! check the symbol's checkpoint. `unfinished` marks the rows that nobody will finish. `retention`
//! drops old bars, as the entries in `retention_table` allow. `tasks` schedules retention and the
//! upkeep of TimescaleDB's chunks.

mod adoption;
mod audit;
mod checkpoint;
mod compare;
mod covering;
mod fetch;
mod forget;
mod import;
mod jobs;
mod mend;
mod overrides;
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
pub use import::{
    Import, ImportFindings, Imported, SYMBOLS_PER_IMPORT, Screen, Spool, SpooledBars, SymbolInput,
    import_bars, import_together, symbol_of_file, verify_checksums,
};
pub use jobs::{JobOutcome, VenueHistory};
pub use mend::Mender;
pub use overrides::{add_override, remove_override};
pub use reconcile::RowCounts;
pub use retention::{Retention, RetentionEntry};
pub use retention_table::{read_retention, set_retention};
pub use symbol_store::{SymbolStore, make_edits, other_origin};
pub use tasks::{ChunkJob, RetentionConfig, RetentionJob};
pub use unfinished::{mark_skipped, mark_unfinished_rows};
