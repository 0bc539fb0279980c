//! Keeps composites' rows in line with their members. It learns of the members through the store alone.

mod crossings;
mod day;
mod round;
mod tracker;

pub use round::{Composer, Round};
pub use tracker::Tracker;
