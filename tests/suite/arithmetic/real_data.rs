//! Every bar of real markets, against exact values and TradingView's.

use vwapd::{BandMethod, CumulativeVwap, Vwap};
use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::Source;
use vwapd_core::vwap::Calendar;

use super::flat;
use crate::support::data::{self, assert_close};

#[track_caller]
fn assert_bands(actual: Vwap, vwap: f64, sigma: f64, what: &str) {
    for multiplier in [-2.0, -1.0, 0.0, 1.0, 2.0] {
        assert_close(actual.upper(multiplier), vwap + multiplier * sigma, what);
    }
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn every_bar_matches_by_both_methods() {
    for ((set, zone), bands) in data::SETS
        .into_iter()
        .flat_map(|set| [(set, BandMethod::Running), (set, BandMethod::Weighted)])
    {
        let calendar =
            Calendar { zone: jiff::tz::TimeZone::get(zone).unwrap(), ..Calendar::default() };
        let settings = VwapSettings { calendar, bands, ..VwapSettings::default() };
        let mut calculator = Calculator::new(settings.clone());
        let candles = data::candles(set);
        let expected = data::expected(set);
        assert_eq!(candles.len(), expected.len());
        for (candle, expected) in candles.iter().zip(expected) {
            calculator.push(candle, Source::File);
            let what = format!("{set} at {}", candle.time);
            let [session, rolling] = calculator.values().collect::<Vec<_>>()[..] else {
                panic!("{what}")
            };
            assert_eq!(calculator.session().unwrap().date.to_string(), expected.session, "{what}");
            assert_eq!(calculator.newest().unwrap().bars_in_day, expected.bars_in_day, "{what}");
            assert_eq!(
                session.map(|value| value.position().name()),
                expected.position.as_deref(),
                "{what}"
            );
            assert_eq!(rolling.is_some(), expected.rolling_vwap.is_some(), "{what}");
            if let Some(session) = session {
                let sigma = if bands == BandMethod::Running {
                    expected.sigma_running
                } else {
                    expected.sigma_weighted
                };
                assert_bands(session.bands(), expected.vwap.unwrap(), sigma.unwrap(), &what);
            }
            if let Some(rolling) = rolling {
                assert_eq!(rolling.is_mean_close, expected.rolling_sigma.is_none(), "{what}");
                assert_bands(
                    rolling.bands(),
                    expected.rolling_vwap.unwrap(),
                    expected.rolling_sigma.unwrap_or(0.0),
                    &what,
                );
            }
        }
    }
}

/// The export uses the close as its price, 2σ bands, and resets every six hours from 17:00 New York.
#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn weighted_bands_match_tradingview() {
    let mut file =
        csv::Reader::from_path(data::path("candles/tradingview_EURUSD_15m_vwap_bands.csv"))
            .unwrap();
    let mut state = CumulativeVwap::new(BandMethod::Weighted);
    let mut block = -1.0;
    let mut compared = 0;
    for record in file.records() {
        let cells: Vec<f64> = record.unwrap().iter().map(|cell| cell.parse().unwrap()).collect();
        let this_block = ((cells[0] - 1_711_918_800.0) / (6.0 * 3600.0)).floor();
        if std::mem::replace(&mut block, this_block) != this_block {
            state.reset();
        }
        let value = state.update(&flat(cells[4], *cells.last().unwrap())).unwrap();
        if !cells[7].is_nan() {
            assert_close(value.vwap, cells[7], cells[0]);
            assert_close(value.upper(2.0), cells[8], cells[0]);
            assert_close(value.lower(2.0), cells[9], cells[0]);
            compared += 1;
        }
    }
    assert_eq!(compared, 276);
}
