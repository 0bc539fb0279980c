//! From rows to bars: each symbol's oldest first, and each time once.
//!
//! `pass` reads the rows in the input's order, through `parser` or `typed`. Then `trades` makes bars
//! of trades, `sort` orders what is not in order, `merge` drops repeats, and `running_total` takes
//! differences.

mod bar;
mod merge;
mod parser;
mod pass;
mod running_total;
mod sort;
mod symbols;
mod trades;
mod typed;

pub use bar::{Bar, Part, Sink};
pub use merge::Merger;
pub use pass::Pass;
pub use running_total::{RunningTotals, VolumeProbe, VolumeVerdict};
pub use sort::Sorter;
pub use trades::MinuteBars;
pub use typed::ColumnRun;
