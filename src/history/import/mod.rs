//! Stores the bars of files. Every file is checked in full before any bar is stored.
//!
//! 1. `checksum` compares each file with the checksum that lies beside it.
//! 2. `input` supplies one symbol's bars, as often as they are needed. `names` tells the symbol of a
//!    file from its name.
//! 3. `check` checks one symbol's bars. `spool` keeps the bars of many symbols until all are checked.
//! 4. `store` stores the bars of one or more symbols step by step, and writes the rows of their
//!    sessions. `job` holds each symbol's part of that.

mod check;
mod checksum;
mod input;
mod job;
mod names;
mod spool;
mod store;

pub use check::{Import, ImportFindings, Screen};
pub use checksum::verify_checksums;
pub use input::SymbolInput;
pub use job::Imported;
pub use names::symbol_of_file;
pub use spool::{Spool, SpooledBars};
pub use store::{SYMBOLS_PER_IMPORT, import_bars, import_together};
