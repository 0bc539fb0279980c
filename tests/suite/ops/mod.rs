//! These tests treat the built daemon as an operator does, while it runs against the mock exchange.
//!
//! `lifecycle` covers starting, logging, probing and stopping, and `reload` covers SIGHUP. `notify`
//! listens on a socket of its own to what the daemon tells systemd. `tutorial` runs the commands of
//! the tutorial, and compares their output with the output that it shows.

mod lifecycle;
mod notify;
mod reload;
mod tutorial;

use crate::support::exchange::Rig;

async fn rig() -> Rig {
    Rig::binance(&["BTCUSDT"], "2025-03-03T00:20:05Z").await
}
