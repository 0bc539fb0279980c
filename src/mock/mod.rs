//! The built-in exchange: a server on loopback with its own clock, market and faults.
//!
//! [`Exchange`] owns the sockets and the clock. A [`MockProtocol`] makes it speak one venue's protocol.

mod binance;
mod connection;
mod dialect;
mod exchange;
mod faults;
mod http;
mod market;
mod server;
mod socket;
mod synthetic;
mod view;
mod world;

pub use binance::MockBinance;
pub use dialect::{MockProtocol, Peer, Subscriber};
pub use exchange::{Burst, Exchange};
pub use faults::{Faults, RestFault};
pub use http::{HttpReply, HttpRequest};
pub use market::Market;
pub use synthetic::symbol_names;
pub use view::View;
pub use world::Logged;
