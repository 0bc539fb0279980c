//! These tests cover the webhooks of the built binary, with a mock exchange and receivers on
//! loopback. This file calculates the expected crossings, and `receiver` is a receiver that can
//! misbehave.
//!
//! `finding` checks which crossings are sent, and `composites` does so for a composite. `levels`
//! covers `previous_vwap`, saved anchors and `direction`. `delivery` covers receivers and daemons that
//! fail, `chat` covers Slack and Discord, and `queue` covers the queue in each kind of database.
//! `api` finds the same events in the HTTP API. `check` covers the config, `check --send-test` and
//! the signature.

mod api;
mod chat;
mod check;
mod composites;
mod delivery;
mod finding;
mod levels;
mod queue;
pub mod receiver;

use std::collections::BTreeSet;

use serde_json::Value;
use vwapd::Candle;
use vwapd_core::market::{Minute, Span};

use self::receiver::Receiver;
use crate::support::database::Database;
use crate::support::exchange::Rig;
use crate::support::process::eventually;

const BTC: &str = "BTCUSDT";
const ETH: &str = "ETHUSDT";
const START: &str = "2025-03-03T00:40:10Z";
const MIDNIGHT: Minute = Minute(20_150 * 1440);
const LEVELS: [(&str, f64); 3] = [("vwap_lower_1sd", -1.0), ("vwap", 0.0), ("vwap_upper_1sd", 1.0)];

/// A market that swings across its VWAP and bands every few minutes.
async fn rig() -> Rig {
    let rig = Rig::binance(&[BTC, ETH], START).await;
    for (symbol, pace) in [(BTC, 1.3), (ETH, 2.1)] {
        for minute in Span::new(MIDNIGHT - 10, MIDNIGHT + 120).minutes() {
            let close = 100.0 + (64.0 * (pace * (minute - MIDNIGHT) as f64).sin()).round() / 16.0;
            let bar = Candle::new(minute.start(), close, close + 1.0, close - 0.5, close, 2.0);
            rig.exchange.market().set(symbol, bar);
        }
    }
    rig
}

async fn rig_on(database: &Database) -> Rig {
    Rig { database_url: database.url.clone(), ..rig().await }
}

fn table(receiver: &Receiver, more: &str) -> String {
    let levels = LEVELS.map(|(name, _)| name);
    format!("\n[[webhooks]]\nurl = '{}'\nlevels = {levels:?}\n{more}\n", receiver.url)
}

/// A crossing's time, level, direction and close, and the level's value.
type Expected = ((String, &'static str, &'static str, f64), f64);

/// From scratch: the crossings of the session's bars from `from` on, in the order in which the price passes them.
fn crossings(rig: &Rig, symbol: &str, from: Minute) -> Vec<Expected> {
    let mut volume = 0.0;
    let mut value = 0.0;
    let mut spread = 0.0;
    let mut sides = [None; 3];
    let mut all = vec![];
    let span = Span::new(MIDNIGHT, rig.exchange.minute());
    for bar in rig.exchange.market().candles(symbol, span) {
        let price = (bar.high + bar.low + bar.close) / 3.0;
        volume += bar.volume;
        value += bar.volume * price;
        spread += bar.volume * (price - value / volume).powi(2);
        let mut found = vec![];
        for ((name, sigmas), side) in LEVELS.into_iter().zip(&mut sides) {
            let level = value / volume + sigmas * (spread / volume).sqrt();
            let direction = if bar.close > level { "up" } else { "down" };
            if side.replace(direction).is_some_and(|it| it != direction) && bar.minute() >= from {
                let place = if direction == "up" { found.len() } else { 0 };
                found.insert(place, ((bar.time.to_string(), name, direction, bar.close), level));
            }
        }
        all.extend(found);
    }
    all
}

fn compare(rig: &Rig, events: &[Value], symbol: &str, from: Minute) -> Result<(), String> {
    let expected = crossings(rig, symbol, from);
    assert!(!expected.is_empty());
    let events = Vec::from_iter(events.iter().filter(|event| event["symbol"] == symbol));
    let is_same = |(event, ((time, level, direction, close), value)): (&&Value, &Expected)| {
        [&event["time"], &event["level"], &event["direction"]] == [time.as_str(), level, direction]
            && (event["close"] == *close && event["indicator_type"] == "vwap")
            && (event["value"].as_f64().unwrap() - value).abs() < 1e-9
    };
    let agrees = events.len() == expected.len() && events.iter().zip(&expected).all(is_same);
    agrees.then_some(()).ok_or(format!("{symbol} has {events:?}, not {expected:?}"))
}

/// Waits until the receiver has accepted exactly the crossings from `from` on, each once and in order.
async fn receives(rig: &Rig, receiver: &Receiver, from: Minute) {
    eventually(async || {
        [BTC, ETH].iter().try_for_each(|symbol| compare(rig, &receiver.accepted(), symbol, from))
    })
    .await;
}

fn without_repeats(mut events: Vec<Value>) -> Vec<Value> {
    let mut seen = BTreeSet::new();
    events.retain(|event| seen.insert(event.to_string()));
    events
}
