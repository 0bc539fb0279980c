//! Real candles and their right values, from the folder named by `VWAPD_TEST_DATA`.
//!
//! A test that reads them is marked `#[ignore = "needs VWAPD_TEST_DATA"]` and has `real_data` in its path.

use std::path::PathBuf;

use serde::Deserialize;
use vwapd::{Candle, Time};

/// Each set of expected values, with the zone of its sessions.
pub const SETS: [(&str, &str); 5] = [
    ("adabtc", "UTC"),
    ("btcusdt", "UTC"),
    ("btc_perp", "UTC"),
    ("spy_clock_change", "America/New_York"),
    ("spy_zero_volume", "America/New_York"),
];

pub fn path(relative: &str) -> PathBuf {
    let root = std::env::var_os("VWAPD_TEST_DATA").expect("VWAPD_TEST_DATA names the data folder");
    PathBuf::from(root).join(relative)
}

/// The right values as of one bar, with a rolling period of 5.
#[derive(Clone, Debug, Deserialize)]
pub struct Expected {
    pub time: i64,
    pub session: String,
    pub bars_in_day: u32,
    pub vwap: Option<f64>,
    pub sigma_running: Option<f64>,
    pub sigma_weighted: Option<f64>,
    pub position: Option<String>,
    pub rolling_vwap: Option<f64>,
    pub rolling_sigma: Option<f64>,
}

fn read<T: serde::de::DeserializeOwned>(file: &str) -> Vec<T> {
    let mut reader = csv::Reader::from_path(path(&format!("expected/{file}"))).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

pub fn candles(set: &str) -> Vec<Candle> {
    let rows: Vec<(i64, f64, f64, f64, f64, f64)> = read(&format!("{set}.candles.csv"));
    rows.into_iter()
        .map(|(t, o, h, l, c, v)| Candle::new(Time::from_seconds(t), o, h, l, c, v))
        .collect()
}

pub fn expected(set: &str) -> Vec<Expected> {
    read(&format!("{set}.expected.csv"))
}

/// Within 1e-9, relative.
#[track_caller]
pub fn assert_close(actual: f64, expected: f64, what: impl std::fmt::Display) {
    assert!(
        (actual - expected).abs() <= 1e-9 * expected.abs(),
        "{what}: {actual} is not {expected}"
    );
}
