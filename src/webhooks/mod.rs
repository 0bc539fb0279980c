//! Sends queued crossings to their receivers.

pub mod admission;
mod body;
mod deliverer;
mod event;
mod sender;

pub use deliverer::Deliverer;
pub use event::{EventJson, distinct, event_id};
pub use sender::Sender;
