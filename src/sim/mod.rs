//! The built-in exchange: a server on loopback with its own clock, market and faults.
//!
//! [`Exchange`] owns the sockets and the clock. A [`Dialect`] makes it speak one venue's protocol.

mod binance;
mod connection;
mod dialect;
mod exchange;
mod faults;
mod market;
mod server;
mod synthetic;

pub use binance::Binance;
pub use dialect::{Dialect, HttpReply, HttpRequest, Link, Peer, View};
pub use exchange::{Burst, Exchange, Logged};
pub use faults::{Faults, RestFault};
pub use market::Market;
pub use synthetic::symbol_names;
