//! Which symbols each composite has, and what has changed in them.
//!
//! Whoever writes a member notes the change in the same transaction, whatever its own config says.
//! So the note reaches the composite's daemon wherever and whenever that runs.

mod notes;
mod tables;

pub(super) use notes::{has_composites, note_changes};
pub use tables::{CompositeTables, MemberChange, Membership};
