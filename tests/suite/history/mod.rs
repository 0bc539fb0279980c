//! These tests cover stored history, through the built binary and the mock exchange.
//!
//! `import`, `import_all`, `backfill` and `verify` test the commands, and `anchors` tests saved
//! anchors. `daemon` covers history beside a running daemon, including its audit. `venues` covers
//! each venue's paging, `origins` the rule of one origin for each symbol, and `retention` the
//! retention of a shared database. `interruptions` and `promise` check that neither interrupted
//! work nor ordinary use leaves a wrong value marked complete. This file has the shared helpers.

mod anchors;
mod backfill;
mod daemon;
mod import;
mod import_all;
mod interruptions;
mod origins;
mod promise;
mod retention;
mod venues;
mod verify;

use std::path::PathBuf;

use vwapd::Candle;
use vwapd::internal::store::StoredRow;
use vwapd_core::market::{Minute, Span};

use crate::support::database;
use crate::support::exchange::{Rig, time};
use crate::support::process::Process;

const SYMBOL: &str = "BTCUSDT";

/// From a day and time in March 2025, such as `03T10:00`. The third is a Monday.
pub fn minute(text: &str) -> Minute {
    Minute::containing(time(&format!("2025-03-{text}Z")))
}

pub fn span(start: &str, end: &str) -> Span {
    Span::new(minute(start), minute(end))
}

/// Shortly after midnight on Wednesday the fifth, expecting rows from Monday on.
async fn wednesday() -> Rig {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-05T00:20:30Z").await;
    rig.first_minute = minute("03T00:00");
    rig.env.push(("VWAPD_RETRY__COUNT", "0".into()));
    rig
}

/// The exit code and all output. `flags` are split at spaces.
async fn run(rig: &Rig, command: &str, flags: &str) -> (Option<i32>, String) {
    let mut process = Process::spawn(rig.command(command).args(flags.split_whitespace()));
    (process.exit().await.code(), process.log())
}

pub async fn succeed(rig: &Rig, command: &str, flags: &str) -> String {
    let (code, log) = run(rig, command, flags).await;
    assert_eq!(code, Some(0), "{log}");
    log
}

pub async fn fail(rig: &Rig, command: &str, flags: &str, cause: &str) -> String {
    let (code, log) = run(rig, command, flags).await;
    assert!(code == Some(1) && log.contains(cause), "{code:?} without {cause:?}: {log}");
    log
}

async fn assert_right(rig: &Rig) {
    crate::support::rows::compare(&rig.stored().await, &rig.expected()).unwrap();
}

/// The symbol's rows in full, by type and time, without the way their newest bar came.
async fn rows_in(rig: &Rig, span: Span) -> Vec<StoredRow> {
    let store = database::open(&rig.database_url);
    let mut rows = store.rows(&[SYMBOL.into()], span).await.unwrap();
    rows.sort_by_key(|row| (row.indicator_type.clone(), row.calculation_timestamp));
    rows.iter_mut().for_each(|row| row.metadata["source"] = ().into());
    rows
}

async fn full_rows(rig: &Rig) -> Vec<StoredRow> {
    rows_in(rig, span("01T00:00", "31T00:00")).await
}

/// Whether each row of an indicator is complete, oldest first.
async fn completeness(rig: &Rig, indicator: &str) -> Vec<bool> {
    let rows = rig.stored().await.into_iter().filter(|row| row.indicator == indicator);
    rows.map(|row| row.complete).collect()
}

pub fn market_bars(rig: &Rig, span: Span) -> Vec<Candle> {
    rig.exchange.market().candles(SYMBOL, span).collect()
}

/// Makes the venue revise a bar.
pub fn revise(rig: &Rig, minute: Minute) {
    let mut bar = rig.exchange.market().candle(SYMBOL, minute).unwrap();
    bar.volume *= 64.0;
    bar.quote_volume = bar.quote_volume.map(|quote| quote * 64.0);
    rig.exchange.market().set(SYMBOL, bar);
}

/// Writes `bars.csv` where the rig's commands run.
pub fn write_file(rig: &Rig, bars: &[Candle]) -> PathBuf {
    let row = |bar: &Candle| {
        let Candle { time, open, high, low, close, volume, quote_volume, .. } = bar;
        let quote = quote_volume.map_or(String::new(), |quote| quote.to_string());
        format!("{time},{open},{high},{low},{close},{volume},{quote}\n")
    };
    let path = rig.folder.path().join("bars.csv");
    let rows: String = bars.iter().map(row).collect();
    std::fs::write(&path, format!("time,open,high,low,close,volume,quote_volume\n{rows}")).unwrap();
    path
}

fn candle_requests(rig: &Rig) -> usize {
    rig.exchange.requests().iter().filter(|logged| logged.request.target.contains("klines")).count()
}
