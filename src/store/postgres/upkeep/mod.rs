//! Work on TimescaleDB's chunks that changes no value, and advice where it is not ours to do.

mod advice;
mod compress;
mod hypertable;
mod merge;

pub use advice::advice;
pub use compress::compress_bars_before;
pub use merge::merge_row_chunks;
