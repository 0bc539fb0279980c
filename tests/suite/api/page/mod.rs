//! These tests use the page in a real browser.
//!
//! `basics` covers the main path. `symbols` covers the table and the search, `trust` what the page says
//! about stale, incomplete and unusual values, `address` the links and the history, `drawing` the
//! chart itself, `input` touch and the keyboard, and `download` the CSV.

mod address;
mod basics;
mod download;
mod drawing;
mod input;
mod symbols;
mod trust;

use vwapd_core::indicator::VwapSettings;

use super::browser::{Browser, browser_turn};
use super::server::{Server, bars};
use crate::support::exchange::time;

const CANDLES: &str = "$('#chart').data.find(trace => trace.type === 'candlestick')";
const IS_DRAWN: &str = "$('#chart-empty').hidden && $('#chart .boxlayer path') !== null";
/// The names in the table, with commas between them.
const NAMES: &str = "[...$('#rows').querySelectorAll('button')].map(it => it.textContent).join()";

/// Prices and volumes whose VWAPs are 10, 17.5, 20 and 25.714….
const STEPS: [(f64, f64); 4] = [(10.0, 1.0), (20.0, 3.0), (30.0, 1.0), (40.0, 2.0)];

/// Returns the condition that the element with this id holds `text`.
fn says(id: &str, text: &str) -> String {
    format!("$('#{id}').textContent.includes({text:?})")
}

/// Returns the condition that the chart has this many candles.
fn has_candles(count: usize) -> String {
    format!("{IS_DRAWN} && {CANDLES}.x.length === {count}")
}

/// Returns an expression for the chart's traces of this name.
fn traces(name: &str) -> String {
    format!("$('#chart').data.filter(it => it.name === '{name}')")
}

/// Returns where the bar of this time is drawn, by plotly's own scale. No fold may lie before the bar.
async fn place_of(browser: &mut Browser, stamp: &str) -> (f64, f64) {
    let minute = time(stamp).seconds() / 60;
    let chart = browser.value("$('#chart').getBoundingClientRect().toJSON()").await;
    let axis = "$('#chart')._fullLayout.xaxis";
    let offset = browser.value(&format!("{axis}._offset + {axis}.d2p({minute})")).await;
    let [left, top, offset] =
        [&chart["left"], &chart["top"], &offset].map(|it| it.as_f64().unwrap());
    (left + offset, top + 50.0)
}

/// Starts a server whose symbol `A` has the bars of [`STEPS`] from midnight on 3 March 2025.
async fn server_with_steps() -> Server {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &STEPS)).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:04:30Z"));
    server
}
