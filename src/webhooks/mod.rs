//! Sends queued crossings to their receivers.

mod body;
mod deliverer;
mod event;
mod hook;
mod queue;
mod registry;
mod sender;
mod status;
mod task;

pub mod admission;
pub use event::{EventJson, event_id};
pub use hook::EventHook;
pub use queue::{DeliveryState, EventQueue, Trimmed};
pub use registry::WebhookRegistry;
pub use sender::Sender;
pub use task::Webhooks;
