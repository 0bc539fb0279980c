//! This module writes minute records as CSV, JSON Lines, Parquet or Arrow.
//!
//! 1. `columns.rs` lists the columns of a table whose symbols may have different indicators.
//! 2. `cells.rs` reads one record's cells, in the order of those columns.
//! 3. `lines.rs` prints the cells as text, and `table.rs` collects them in Arrow arrays.
//! 4. `writer.rs` passes the text or the arrays to the output.
//!
//! `json_batch.rs` gives the same lines of JSON one by one, for the daemon's stream.
//!
//! `stored.rs` reads the Parquet files of an earlier export, so that all files of one folder can be
//! given the same columns.

mod cells;
mod columns;
mod json_batch;
mod lines;
mod stored;
mod table;
mod writer;

pub use columns::RecordColumns;
pub use json_batch::JsonBatch;
pub use stored::{StoredRecords, widen};
pub use writer::RecordWriter;
