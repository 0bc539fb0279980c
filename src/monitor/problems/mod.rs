//! This module keeps each symbol's *problem*: the reason why the symbol is incomplete, and since when.
//!
//! - `board.rs` takes the diagnoses of a feed, and finds the problems that start, change and end.
//! - `log.rs` writes those changes to the log.
//! - `report.rs` joins the problems with the symbols' committed rows, for the API.
//! - `advice.rs` says what an operator can do about each cause.

mod advice;
mod board;
mod log;
mod report;

pub use advice::{advice, helpful_command, override_command, shell_word};
pub use board::{Problem, ProblemBoard};
pub(super) use log::log_changes;
pub use report::SymbolReport;
