//! The one websocket driver: connect, subscribe, ping, watch, reconnect.

mod connection;
mod dial;
mod link;
mod pool;
mod probe;
mod session;

pub use connection::{News, Report};
pub use dial::MAX_FRAME_BYTES;
pub use pool::Pool;
pub use probe::{Probe, probe};
pub use session::{Session, Yield};

/// The subscription to every symbol, on venues that have one.
pub const WILDCARD: &str = "*";
