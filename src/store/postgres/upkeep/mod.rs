//! This module maintains TimescaleDB's chunks, and gives advice where vwapd may not act itself.
//!
//! Nothing here changes a stored value. A table is altered only if the current role owns it, and
//! `daily_indicators` only if vwapd also created it. Work that locks readers out runs in short
//! transactions.
//!
//! - `hypertable.rs` reads what TimescaleDB records about a table, for the other three files.
//! - `merge.rs` merges the short chunks of `daily_indicators`.
//! - `compress.rs` compresses the old chunks of `vwapd_candles`.
//! - `advice.rs` lists what the operator or a table's owner should change. It only reads.

mod advice;
mod compress;
mod hypertable;
mod merge;

pub use advice::advice;
pub use compress::compress_bars_before;
pub use merge::merge_row_chunks;
