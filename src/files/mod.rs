//! Candle files as people save them, and the table that `calc` makes of them.
//!
//! `input` gives text, `lines` cuts it into cells, `layout` learns what they mean, `bars` reads
//! them, and `file` puts the bars in order.

mod bars;
mod columns;
mod file;
mod input;
mod layout;
mod lines;
mod merge;
mod numbers;
mod options;
mod report;
mod stamps;
mod table;
mod zone;

pub use file::{CandleFile, Survey};
pub use options::ReadOptions;
pub use report::{Format, Report};
