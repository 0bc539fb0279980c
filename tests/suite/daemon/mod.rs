//! These tests run the built daemon against the mock exchange on real sockets, and compare the
//! stored rows with an independent calculation.
//!
//! `start`, `restarts`, `checkpoints` and `upgrade` cover the life of the process. `bars`,
//! `connections`, `rest`, `network` and `database` each cover the faults of one part, and `chaos`
//! mixes faults. `relay` is the breakable link to the database. `real_data` plays real candles,
//! `demo` tests `vwapd demo`, and `mock` checks that the mock behaves like Binance.
//!
//! A case that has to wait in real time is a plain function. One test in its module runs all such
//! cases side by side.

mod bars;
mod chaos;
mod checkpoints;
mod connections;
mod database;
mod demo;
mod mock;
mod network;
mod real_data;
pub mod relay;
mod rest;
mod restarts;
mod start;
mod upgrade;

use vwapd::internal::mock::Exchange;
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};

use crate::support::exchange::Rig;

const BTC: &str = "BTCUSDT";
const ETH: &str = "ETHUSDT";
/// Early in a session, so that there is little to backfill, and with the last minute settled.
const MORNING: &str = "2025-03-03T00:20:10Z";

async fn two_symbols() -> Rig {
    Rig::binance(&[BTC, ETH], MORNING).await
}

/// A runtime for each scenario, because dropping a database blocks its thread while others need theirs.
fn on_own_threads<T: Send>(cases: impl IntoIterator<Item = T>, run: impl AsyncFn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| {
                tokio::runtime::Runtime::new().unwrap().block_on(run(case));
            });
        }
    });
}

/// Runs the exchange's clock in real time until `work` is done.
async fn in_real_time<T>(exchange: &Exchange, work: impl Future<Output = T>) -> T {
    tokio::select! {
        outcome = work => outcome,
        () = exchange.play(1.0, None) => unreachable!("it was given no end"),
    }
}

fn bar(exchange: &Exchange, symbol: &str, minute: Minute) -> Candle {
    exchange.market().candle(symbol, minute).unwrap()
}

/// The same bar after a large trade at its high was reported late.
fn revised(mut candle: Candle) -> Candle {
    candle.close = candle.high;
    candle.volume *= 3.0;
    candle
}

/// The minutes of `symbol` that each REST request asked for, leaving out the first `skip` requests of all.
pub fn asked_for(exchange: &Exchange, symbol: &str, skip: usize) -> Vec<Span> {
    let requests = exchange.requests().into_iter().skip(skip).map(|logged| logged.request);
    requests
        .filter(|request| request.param("symbol").as_deref() == Some(symbol))
        .map(|request| {
            let minute =
                |name| Minute::containing(Time::from_millis(request.number(name).unwrap()));
            Span::new(minute("startTime"), minute("endTime") + 1)
        })
        .collect()
}
