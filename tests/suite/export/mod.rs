//! These tests cover `vwapd export`, through the built binary and the mock exchange.
//!
//! `records` checks what the records hold, and `outputs` the formats and how files are written.
//! `folder` covers the Hive folder and its readers, and `guide` runs the guide to backtests.
//! `as_seen` compares `--as-seen` with exports that were made at the time. This file has the shared
//! helpers.

mod as_seen;
mod folder;
mod guide;
mod outputs;
mod records;

use serde_json::Value as Json;
use vwapd_core::market::Minute;

use crate::history::succeed;
use crate::support::exchange::{Rig, time};

const BTC: &str = "BTCUSDT";
const ETH: &str = "ETHUSDT";

/// Shortly after midnight on Wednesday 5 March 2025, with two symbols that are stored from Monday on.
async fn backfilled(extra_config: &str) -> Rig {
    let mut rig = Rig::binance(&[BTC, ETH], "2025-03-05T00:20:30Z").await;
    rig.extra_config = extra_config.into();
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    rig
}

/// Returns the records of an export with these flags, and what the command has printed.
pub async fn export_with_log(rig: &Rig, flags: &str) -> (Vec<Json>, String) {
    let log = succeed(rig, "export", &format!("-o records.jsonl {flags}")).await;
    let text = std::fs::read_to_string(rig.folder.path().join("records.jsonl")).unwrap();
    (text.lines().map(|line| line.parse().unwrap()).collect(), log)
}

pub async fn export(rig: &Rig, flags: &str) -> Vec<Json> {
    export_with_log(rig, flags).await.0
}

fn minute_of(record: &Json) -> Minute {
    Minute::containing(time(record["time"].as_str().unwrap()))
}

fn record_at(records: &[Json], minute: Minute) -> &Json {
    records.iter().find(|record| minute_of(record) == minute).unwrap()
}

fn keys(record: &Json) -> Vec<&str> {
    record.as_object().unwrap().keys().map(String::as_str).collect()
}
