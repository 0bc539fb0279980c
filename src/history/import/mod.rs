//! Stores the bars of files. Every file is checked in full before any bar is stored.
//!
//! 1. `checksum` compares each file with the checksum that lies beside it.
//! 2. `input` supplies one symbol's bars, as often as they are needed. `names` tells the symbol of a
//!    file from its name, and `spool` separates the symbols of files that hold several.
//! 3. `check` checks one symbol's bars.
//! 4. `store` stores them, and writes the rows of their sessions.

mod check;
mod checksum;
mod input;
mod names;
mod spool;
mod store;

pub use check::{Import, Screen};
pub use checksum::verify_checksums;
pub use input::SymbolInput;
pub use names::symbol_of_file;
pub use store::{Imported, import_bars};
