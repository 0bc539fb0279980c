//! Rigs shared by the tests.

pub mod checkpoint;
pub mod composite;
pub mod data;
pub mod database;
pub mod exchange;
pub mod process;
pub mod rows;
