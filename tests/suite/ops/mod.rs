//! The running daemon as an operator meets it: signals, logs, probes and systemd's protocol.

mod lifecycle;
mod notify;
mod reload;
mod tutorial;

use crate::support::exchange::Rig;

async fn rig() -> Rig {
    Rig::binance(&["BTCUSDT"], "2025-03-03T00:20:05Z").await
}
