//! Rigs shared by the tests.

pub mod data;
pub mod database;
pub mod process;
