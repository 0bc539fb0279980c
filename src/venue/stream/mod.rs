//! The one websocket driver: connect, subscribe, ping, watch, reconnect.

mod connection;
mod dial;
mod open_socket;
mod pool;
mod probe;
mod state;

pub use connection::{ConnectionEvent, ConnectionReport};
pub use dial::MAX_FRAME_BYTES;
pub use pool::{MAX_WAITING_REPORTS, StreamPool};
pub use probe::{Probe, probe};
pub use state::{ConnectionState, Decoded, Traffic};

/// The subscription to every symbol, on venues that have one.
pub const WILDCARD: &str = "*";
