//! Real candles through REST, websocket, the daemon and TimescaleDB, against values made elsewhere.

use std::time::Duration;

use vwapd::internal::mock::{Market, MockBinance};

use super::*;
use crate::support::data::{self, Expected};
use crate::support::database::{Database, Kind};
use crate::support::process::eventually;
use crate::support::rows::{self, Row};

const SYMBOL: &str = "REALUSD";
/// The rows are compared this often in each set, the last time at its end.
const CHECKPOINTS: usize = 6;

#[test]
#[ignore = "needs VWAPD_TEST_DATA and TEST_DATABASE_URL"]
fn timescale_holds_the_expected_rows_of_every_set_with_both_band_methods() {
    let runs = data::SETS
        .into_iter()
        .flat_map(|(set, timezone)| ["running", "weighted"].map(|bands| (set, timezone, bands)));
    on_own_threads(runs, async |(set, timezone, bands)| play(set, timezone, bands).await);
}

async fn play(set: &str, timezone: &'static str, bands: &'static str) {
    let candles = data::candles(set);
    let expected = data::expected(set);
    let first_day = expected.iter().take_while(|row| row.session == expected[0].session).count();
    let history = first_day / 3;
    let after = |index: usize| candles[index].time + Duration::from_secs(70);

    let market = Market::given(SYMBOL, candles.iter().copied());
    let exchange = Exchange::start(MockBinance::spot().without_daily_cut(), market, after(history))
        .await
        .unwrap();
    let database = Database::new(Kind::Timescale).await;
    let mut rig = Rig::new(exchange, "binance", &[SYMBOL]);
    rig.database_url = database.url.clone();
    rig.recipe.timezone = timezone;
    rig.recipe.bands = bands;
    // Stocks have many minutes without a bar, each of which would be retried as a fault of Binance.
    rig.env.push(("VWAPD_RETRY__COUNT", "0".into()));
    // The audit would mend what the live path got wrong.
    rig.extra_config = "audit_after = 'off'\n".into();
    // A weekend passes in a moment here, which would put days beyond the limit before they are finished.
    rig.extra_config += "catch_up_days = 14";
    let daemon = rig.start();
    rig.subscribed().await;

    for checkpoint in 0..=CHECKPOINTS {
        let index = history + (candles.len() - 1 - history) * checkpoint / CHECKPOINTS;
        rig.exchange.advance_to(after(index)).await;
        let wanted = closing_rows(&expected[..=index], &candles, bands);
        eventually(async || {
            // A real stream goes on telling the time, which the daemon needs after the leap over a night.
            rig.exchange.skip_to(rig.exchange.now() + Duration::from_millis(150));
            rig.exchange.push(SYMBOL, candles[index]).await;
            let stored = rows::read(&database.url, &[SYMBOL]).await?;
            rows::compare(&stored, &wanted).map_err(|error| format!("{set}, {bands}: {error}"))
        })
        .await;
        let count = database.value("SELECT count(*) FROM daily_indicators").await;
        assert_eq!(count, wanted.len().to_string());
    }
    assert!(daemon.metric(r#"outcome="backfilled""#).await >= history as f64);
    // After a night, REST may be quicker than the stream with some bars.
    assert!(daemon.metric(r#"outcome="new""#).await > (candles.len() - history) as f64 / 2.0);
}

/// Each session's rows as of its last bar in `expected`.
fn closing_rows(expected: &[Expected], candles: &[Candle], bands: &str) -> Vec<Row> {
    let mut rows = Vec::new();
    for last in expected.chunk_by(|a, b| a.session == b.session).filter_map(<[_]>::last) {
        let time = Time::from_seconds(last.time);
        let row = |indicator: &str, band_method: &str, values, position: &str| Row {
            symbol: SYMBOL.into(),
            indicator: indicator.into(),
            date: last.session.clone(),
            time,
            values,
            position: position.into(),
            bars_in_day: last.bars_in_day.into(),
            band_method: band_method.into(),
            complete: true,
            source: String::new(),
        };
        let sigma = if bands == "running" { last.sigma_running } else { last.sigma_weighted };
        if let (Some(vwap), Some(sigma), Some(position)) = (last.vwap, sigma, &last.position) {
            rows.push(row("vwap", bands, rows::bands(vwap, sigma), position));
        }
        if let Some(vwap) = last.rolling_vwap {
            let close = candles.iter().find(|candle| candle.time == time).unwrap().close;
            let values = rows::bands(vwap, last.rolling_sigma.unwrap_or(0.0));
            rows.push(row("rolling_vwap_5", "weighted", values, rows::position(close, vwap)));
        }
    }
    rows
}
