//! These tests cover `/api/v1/stream`, through the built binary and the mock exchange.
//!
//! `client` is a client that checks the stream's rules. `live` tests one connection, `resume` tests
//! ids across disconnects, restarts and takeovers, and `refusals` tests bad requests and slow clients.
//! `programs` runs the example bot and a browser's `EventSource`. The random acts check the contract
//! in every mix with the other features. This file has the shared helpers.

pub mod client;
mod live;
mod programs;
mod refusals;
mod resume;

use vwapd_core::market::Minute;

use self::client::{Bot, Records, key_of};
use crate::export::export;
use crate::support::exchange::Rig;
use crate::support::process::{Process, eventually};

const BTC: &str = "BTCUSDT";
const ETH: &str = "ETHUSDT";
const START: &str = "2025-03-05T00:20:30Z";
const SINCE: &str = "since=2025-03-05T00:00Z";

async fn follow(daemon: &Process, query: &str) -> Bot {
    Bot::follow(vec![daemon.url().await], query)
}

async fn exported(rig: &Rig) -> Records {
    export(rig, "--from 2025-03-04").await.into_iter().map(|it| (key_of(&it), it)).collect()
}

/// Waits until the bot has what an export gives from `since` on, and returns that export.
async fn agrees(rig: &Rig, bot: &Bot, since: Minute) -> Records {
    eventually(async || {
        let records = exported(rig).await;
        bot.compare(&records, since).map(|()| records)
    })
    .await
}

/// Has the venue change a bar and send it again.
async fn correct(rig: &Rig, minute: Minute) {
    crate::history::revise(rig, minute);
    let bar = rig.exchange.market().candle(BTC, minute).unwrap();
    rig.exchange.push(BTC, bar).await;
}
