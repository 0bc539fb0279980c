//! These tests treat the built daemon as an on-call operator does. `problems` breaks symbols and
//! asks why they are incomplete, `overrides` corrects bars, and `live` reads staleness in SQL.

mod live;
mod overrides;
mod problems;

use serde_json::Value;
use vwapd::Candle;
use vwapd_core::market::Minute;

use crate::support::exchange::Rig;
use crate::support::process::{Process, eventually, vwapd};

const BTC: &str = "BTCUSDT";
const ETH: &str = "ETHUSDT";
const MORNING: &str = "2025-03-03T00:20:10Z";

/// Runs a command with the rig's config, and returns whether it succeeded and what it printed.
async fn run(rig: &Rig, words: &str) -> (bool, String) {
    let mut command = vwapd();
    command.args(words.split(' ')).arg("--config").arg(rig.write_config()).current_dir(&rig.folder);
    let mut process = Process::spawn(&mut command);
    (process.exit().await.success(), process.log())
}

async fn succeeds(rig: &Rig, words: &str) -> String {
    let (has_succeeded, output) = run(rig, words).await;
    assert!(has_succeeded, "{words}: {output}");
    output
}

/// Returns what `vwapd status` prints with these further words.
async fn status(rig: &Rig, daemon: &Process, words: &str) -> String {
    let address = daemon.url().await.replace("http://", "");
    succeeds(rig, format!("status --address {address} {words}").trim()).await
}

/// Waits until the symbol's problem has this cause, or with `None` until it has no problem.
async fn problem(daemon: &Process, symbol: &str, cause: Option<&str>) -> Value {
    eventually(async || {
        let page: Value =
            daemon.get(&format!("/api/v1/symbols?search={symbol}")).await.1.parse().unwrap();
        let entry = &page["symbols"][0];
        let is_right = entry["symbol"] == symbol && entry["problem"]["cause"].as_str() == cause;
        is_right
            .then(|| entry["problem"].clone())
            .ok_or(format!("{entry} lacks the cause {cause:?}"))
    })
    .await
}

/// Changes the venue's bar of a minute, and returns the bar as it was.
fn spoil(rig: &Rig, symbol: &str, minute: Minute, change: impl FnOnce(&mut Candle)) -> Candle {
    let good = rig.exchange.market().candle(symbol, minute).unwrap();
    let mut bad = good;
    change(&mut bad);
    rig.exchange.market().set(symbol, bad);
    good
}
