//! Sends queued crossings to their receivers.

mod body;
mod deliverer;
mod sender;

pub use deliverer::Deliverer;
pub use sender::Sender;
