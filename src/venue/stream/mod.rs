//! This module is the websocket driver that all venues share. It connects, subscribes, pings,
//! detects dead sockets and reconnects. A venue's `Conversation` only builds the messages and
//! decodes the frames.
//!
//! A connection that has symbols never gives up: it reconnects with growing delays for as long as
//! its feed exists. It reports each interruption, so that the feed can fetch the missed minutes
//! over REST. On a venue that omits minutes without trades, a minute's silence counts as evidence
//! only after the venue has sent a later bar of the symbol, or has answered a ping that was sent
//! after the minute ended. Frames and queues are limited in size, and keys are removed from the
//! venue's error messages.
//!
//! The files run from the feed down to the frames:
//!
//! 1. `pool.rs` spreads a feed's symbols over as many connections as the venue's limit requires.
//!    The feed reads the [`ConnectionReport`]s of all connections from this [`StreamPool`].
//! 2. `connection.rs` is the task of one connection. It reconnects, and renews a subscription or a
//!    socket that has stopped sending bars.
//! 3. `dial.rs` opens the socket.
//! 4. `open_socket.rs` reads and writes the open socket, and runs its timers.
//! 5. `state.rs` turns frames into events and messages to send, without doing any I/O.
//!
//! Before a venue ends a socket on a schedule, `successor.rs` opens the next socket beside it, and
//! `hand_over.rs` decides when to switch. The feed then sees no interruption.
//!
//! `probe.rs` subscribes once and collects the venue's answers, for `vwapd check --connect`.

mod connection;
mod dial;
mod hand_over;
mod open_socket;
mod pool;
mod probe;
mod state;
mod successor;

pub use connection::{ConnectionEvent, ConnectionReport};
pub use dial::MAX_FRAME_BYTES;
pub use hand_over::{HandOver, HandOverStep};
pub use pool::{MAX_WAITING_REPORTS, StreamPool};
pub use probe::{Probe, probe};
pub use state::{ConnectionState, Decoded, NOTHING_CONFIRMED, Traffic};

/// The subscription to every symbol, on venues that have one.
pub const WILDCARD: &str = "*";
