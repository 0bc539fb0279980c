//! This module splits text into lines and cells, and parses the numbers and times in the cells. It
//! is the first step of the crate, and knows nothing of file formats or of what a column means.
//!
//! A row is always exactly one line, so a stray quote cannot swallow the rows after it, and
//! messages can name true line numbers. The parsers work on bytes. They are told the delimiter, the
//! decimal mark and the order of day and month, which the `detect` module works out.
//!
//! Text passes through the files in this order:
//!
//! 1. `lines.rs` splits the text into numbered lines.
//! 2. `cells.rs` splits a line into cells.
//! 3. `numbers.rs` parses a cell as a number, with either decimal mark.
//! 4. `stamps` parses a cell as a date or a time, and uses `serial.rs` for a spreadsheet's serial
//!    dates.
//! 5. `zone.rs` converts a local time to an instant, also where the zone's clocks change.

pub mod cells;
pub mod lines;
pub mod numbers;
pub mod serial;
pub mod stamps;
pub mod zone;
