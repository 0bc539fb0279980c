//! History and the running daemon.

use std::collections::BTreeSet;

use vwapd::internal::mock::{Exchange, Market, MockBinance};

use super::*;
use crate::calc::calc_file;
use crate::support::database::{Database, Kind};
use crate::support::process::eventually;

/// Streams the last minutes of a day and the first of the next, then takes the same bars by the other three ways.
async fn assert_four_ways_agree(
    kind: Kind,
    market: Market,
    midnight: Minute,
    [price, bands]: [&str; 2],
) {
    let day = Span::new(midnight - 1440, midnight + 20);
    let start = (midnight - 20).start() + std::time::Duration::from_secs(5);
    let exchange = Exchange::start(MockBinance::spot(), market, start).await.unwrap();
    let mut rig = Rig::new(exchange, "binance", &[SYMBOL]);
    rig.recipe.bands = if bands == "running" { "running" } else { "weighted" };
    let since = (midnight - 600).start();
    let anchors = format!("late=22:00-00:10,since={since}");
    rig.extra_config = format!(
        "price = '{price}'\nextra_bands = [2.5]\nanchors = {:?}",
        anchors.split(',').collect::<Vec<_>>()
    );
    let databases =
        [Database::new(kind).await, Database::new(kind).await, Database::new(kind).await];

    rig.database_url.clone_from(&databases[0].url);
    let mut daemon = rig.start();
    rig.subscribed().await;
    rig.newest_row(SYMBOL, |row| row.complete).await;
    rig.exchange.advance(40).await;
    let last = rig.newest_row(SYMBOL, |row| row.complete && row.time == day.last().start()).await;
    assert_eq!(last.source, "websocket_1min");
    assert!(daemon.terminate().await.success());
    let streamed = rows_in(&rig, day).await;
    assert_eq!(
        streamed.iter().filter(|row| row.metadata["complete"] == true).count(),
        8,
        "{streamed:#?}"
    );

    rig.database_url.clone_from(&databases[1].url);
    rig.exchange.skip_to(day.end.start() + std::time::Duration::from_secs(40));
    succeed(&rig, "backfill", &format!("--from {}", day.start)).await;
    assert_eq!(rows_in(&rig, day).await, streamed);

    // By the host's clock the second day is over, so the file alone would leave it incomplete.
    rig.database_url.clone_from(&databases[2].url);
    let file = write_file(&rig, &market_bars(&rig, day));
    succeed(&rig, "import", "bars.csv --symbol BTCUSDT --assume-complete").await;
    assert_eq!(rows_in(&rig, day).await, streamed);

    let lines = calc_file(
        &file,
        &format!("--price {price} --bands {bands} --extra-bands 2.5 --anchor {anchors}"),
    )
    .lines();
    let mut compared = BTreeSet::new();
    for row in &streamed {
        let line =
            lines.iter().find(|line| time(&line["time"]) == row.calculation_timestamp).unwrap();
        let name = row.indicator_type.trim_end_matches("_5");
        for (key, value) in row.value_data.as_object().unwrap() {
            let column = key.replacen("vwap", name, 1);
            if let Some((cell, value)) = line.get(&column).zip(value.as_f64()) {
                assert_eq!(cell.parse::<f64>().unwrap().to_bits(), value.to_bits(), "{column}");
                compared.insert(column);
            }
        }
    }
    assert_eq!(compared.len(), 3 * 7 + 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn streaming_backfill_import_and_calc_agree_to_the_bit() {
    for settings in [["typical", "running"], ["traded", "weighted"]] {
        assert_four_ways_agree(
            Kind::Sqlite,
            Market::synthetic(7, [SYMBOL]),
            minute("04T00:00"),
            settings,
        )
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs TEST_DATABASE_URL and VWAPD_TEST_DATA"]
async fn the_four_ways_agree_on_real_data_in_timescale() {
    let bars = crate::support::data::candles("btc_perp");
    let midnight = Minute::containing(bars[0].time) + 1440;
    assert_four_ways_agree(
        Kind::Timescale,
        Market::given(SYMBOL, bars),
        midnight,
        ["typical", "running"],
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_repair_beside_the_daemon_is_not_undone_by_its_next_bar() {
    let rig = Rig::binance(&[SYMBOL], "2025-03-03T02:00:30Z").await;
    let _daemon = rig.start_and_settle().await;
    succeed(&rig, "verify", "--date 2025-03-03").await;
    revise(&rig, minute("03T00:30"));
    fail(&rig, "verify", "--date 2025-03-03", "2025-03-03 vwap: ").await;
    succeed(&rig, "verify", "--date 2025-03-03 --repair").await;
    rig.advance_and_settle(2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backfill_beside_the_daemon_leaves_its_rows_right() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-05T00:20:30Z").await;
    let _daemon = rig.start_and_settle().await;
    tokio::join!(rig.exchange.advance(5), succeed(&rig, "backfill", "--from 2025-03-03"));
    rig.first_minute = minute("03T00:00");
    rig.advance_and_settle(2).await;
}

pub(super) async fn audited_until(rig: &Rig, end: Minute) {
    let store = database::open(&rig.database_url);
    eventually(async || {
        let progress = store.progress(&[SYMBOL.into()]).await.map_err(|error| error.to_string())?;
        (progress[0].audited_until == Some(end)).then_some(()).ok_or(format!("{progress:?}"))
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_daemon_mends_a_closed_session_by_itself_even_after_a_restart() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T23:55:05Z").await;
    rig.extra_config = "audit_after = '10m'".into();
    let mut daemon = rig.start_and_settle().await;
    revise(&rig, minute("03T12:00"));
    rig.advance_and_settle(17).await;
    daemon.metric_reaches("vwapd_audit_repairs_total", 1.0).await;
    audited_until(&rig, minute("04T00:00")).await;

    assert!(daemon.terminate().await.success());
    revise(&rig, minute("04T00:02"));
    rig.exchange.skip_to(time("2025-03-05T00:15:05Z"));
    let _daemon = rig.start_and_settle().await;
    audited_until(&rig, minute("05T00:00")).await;
    rig.advance_and_settle(1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_streamed_session_that_closed_before_the_audit_began_is_audited() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T23:55:05Z").await;
    rig.extra_config = "audit_after = 'off'".into();
    let mut daemon = rig.start_and_settle().await;
    rig.advance_and_settle(17).await;
    assert!(daemon.terminate().await.success());

    revise(&rig, minute("03T12:00"));
    rig.extra_config = "audit_after = '10m'".into();
    let daemon = rig.start_and_settle().await;
    daemon.metric_reaches("vwapd_audit_repairs_total", 1.0).await;
}
