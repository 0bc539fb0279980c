//! This module holds the helpers that the tests share.
//!
//! `process` runs the built binary, and `database` creates throwaway databases. `exchange` combines
//! them with a mock exchange into a `Rig`. `rows` and `composite` calculate what the stored rows
//! should say, with none of the daemon's code. `data` loads real candles with their right values,
//! and `checkpoint` makes checkpoints that are wrong.

pub mod checkpoint;
pub mod composite;
pub mod data;
pub mod database;
pub mod exchange;
pub mod process;
pub mod rows;
pub mod transcript;
