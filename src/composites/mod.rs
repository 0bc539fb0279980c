//! Keeps composites' rows in line with their members. It learns of the members through the store alone.

mod hook;
mod notes;
mod presumed;
mod reading;
mod registration;
mod round;
mod session;
mod tables;
mod task;
mod tracker;

pub use hook::MemberHook;
pub use presumed::PresumedMinutesJob;
pub use reading::CompositeNow;
pub use round::{Composer, Round};
pub use tables::{CompositeTables, MemberChange, Membership};
pub use task::keep_composites;
pub use tracker::CompositeTracker;
