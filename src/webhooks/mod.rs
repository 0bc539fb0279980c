//! Queues the crossings that feeds and composites find, and delivers them to receivers by HTTP
//! POST.
//!
//! The feature owns one table, `vwapd_crossings`. The table holds each webhook's queue, and keeps
//! the events that have left a queue until two days after their expiry.
//!
//! These rules must hold:
//!
//! - An event joins its queue in the transaction that writes its rows. If the database refuses the
//!   event, the rows are still written. A slow receiver never delays a row.
//! - A queue takes at most one event for each symbol, bar and level.
//! - A queued event is delivered at least once, unless it expires or the queue overflows.
//! - Only the daemon that holds a webhook's lease delivers the queue. It sends each symbol's
//!   waiting events in the order of their bars.
//! - A receiver's URL is a secret, and appears in no log, metric or table.
//!
//! An event passes through the files in this order:
//!
//! - `hook` runs in each write. It asks `admission` which events are new and outside the cooldown,
//!   and inserts those events through `queue`, which has all the SQL.
//! - `registry` learns of the committed events, and wakes the deliverers and the HTTP subscribers.
//! - `task` takes each webhook's lease and runs a `deliverer`, which reads the queue, decides what
//!   to send or retry, and records the outcomes.
//! - `pace` spaces the requests to a chat service.
//! - `sender` signs and posts one message. `body` and `event` produce the body and the id, `reply`
//!   reads the answer, and `status` holds the metrics.
//!
//! A few parts live elsewhere. `src/config/webhooks.rs` parses `[[webhooks]]`, because webhooks are
//! checked against the feeds and composites. Crossings are found while values are calculated,
//! without I/O, so that code is in [`vwapd_core::series`] and [`vwapd_engine::crossing`]. The
//! latter also defines *watch*. `src/http/crossings.rs` and `src/http/events.rs` serve the events,
//! beside the other routes. For *lease*, see [`crate::store::Lease`].

mod admission;
mod body;
mod deliverer;
mod event;
mod hook;
mod pace;
mod queue;
mod registry;
mod reply;
mod sender;
mod status;
mod task;

pub use body::WebhookMessage;
pub use event::EventJson;
pub use hook::EventHook;
pub use queue::{DeliveryState, EventQueue, Trimmed};
pub use registry::WebhookRegistry;
pub use sender::Sender;
pub use task::Webhooks;
