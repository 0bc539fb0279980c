//! Lines, cells, and the numbers and times that are written in them.

pub mod cells;
pub mod lines;
pub mod numbers;
pub mod serial;
pub mod stamps;
pub mod zone;
