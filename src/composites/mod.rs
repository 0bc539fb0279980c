//! Keeps composites' rows in line with their members. It learns of the members through the store alone.

mod day;
mod registration;
mod round;
mod tracker;

pub use round::{Composer, Round};
pub use tracker::CompositeTracker;
