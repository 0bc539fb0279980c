//! What the records hold: values, completeness, stored definitions, composites and intervals.

use serde_json::Value as Json;
use vwapd_core::market::Span;

use super::*;
use crate::history::{fail, market_bars, minute, span, write_file};
use crate::support::database::{Database, on_every_database};

on_every_database!(each_record_has_the_bits_of_the_series_without_the_daemons_config);

const COMPOSITE: &str = "[[composites]]\nsymbol = 'BOTH'\nmembers = ['BTCUSDT', 'ETHUSDT']";

async fn each_record_has_the_bits_of_the_series_without_the_daemons_config(database: Database) {
    let mut rig = Rig::binance(&[BTC, ETH], "2025-03-05T00:20:30Z").await;
    rig.database_url.clone_from(&database.url);
    rig.extra_config = format!("anchors = ['week']\nsession_start = '17:00'\n{COMPOSITE}");
    rig.env.push(("VWAPD_VWAP__EXTRA_BANDS", "[2.5]".into()));
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    database
        .query("INSERT INTO vwapd_anchors VALUES ('BTCUSDT', 'low', '2025-03-03T08:00:00Z')")
        .await;
    let daemon = rig.start();
    let series = async |symbol: &str| -> Json {
        crate::support::process::eventually(async || {
            let (_, body) =
                daemon.get(&format!("/api/v1/series?symbol={symbol}&date=2025-03-05")).await;
            let series: Json = body.parse().unwrap();
            let has_anchor =
                symbol != BTC || series["points"][0]["indicators"]["vwap_low"].is_object();
            (series["complete"] == true && has_anchor).then_some(series).ok_or("not complete")
        })
        .await
    };
    let all = [(BTC, series(BTC).await), ("BOTH", series("BOTH").await)];
    crate::support::process::eventually(async || {
        let rows =
            database.query("SELECT symbol FROM daily_indicators WHERE symbol = 'BOTH'").await;
        (!rows.is_empty()).then_some(()).ok_or("the composite has no row")
    })
    .await;
    drop(daemon);

    rig.extra_config.clear();
    rig.env.clear();
    for (symbol, series) in all {
        let records = export(&rig, &format!("--from 2025-03-05 --symbol {symbol}")).await;
        let points = series["points"].as_array().unwrap();
        assert_eq!((records.len(), points.len()), (7 * 60 + 20, 7 * 60 + 20));
        for (record, point) in records.iter().zip(points) {
            for (key, value) in
                point.as_object().unwrap().iter().filter(|(key, _)| *key != "indicators")
            {
                assert_eq!(record[key], *value, "{key} of {record}");
            }
            for (name, values) in point["indicators"].as_object().unwrap() {
                for (key, value) in values.as_object().unwrap() {
                    let key = key
                        .strip_prefix("vwap")
                        .map_or(format!("{name}_{key}"), |it| format!("{name}{it}"));
                    assert_eq!(record[&key], *value, "{key} of {record}");
                }
            }
            assert!(record["known_at"].is_string() && record["previous_vwap"].is_f64(), "{record}");
            assert_eq!(
                (&record["session_date"], &record["symbol"]),
                (&"2025-03-05".into(), &symbol.into())
            );
        }
        assert!(records[0]["vwap_upper_2.5sd"].is_f64());
    }
}

#[tokio::test]
async fn the_values_equal_a_calculation_from_scratch_wherever_the_export_starts() {
    let rig = backfilled("anchors = ['week']").await;
    let (records, log) = export_with_log(&rig, "--from 1971-01-01 --symbol btcusdt").await;
    assert!(log.ends_with("records: 2900, of which incomplete: 0\n"), "{log}");
    let bars = market_bars(&rig, span("03T00:00", "05T00:20"));
    let vwap = |span: Span| {
        let own = bars.iter().filter(|bar| span.contains(bar.minute()));
        let (sum, volume) = own.fold((0.0, 0.0), |(sum, volume), bar| {
            (sum + bar.volume * (bar.high + bar.low + bar.close) / 3.0, volume + bar.volume)
        });
        sum / volume
    };
    let record = record_at(&records, minute("04T13:07"));
    for (key, span) in [
        ("vwap", span("04T00:00", "04T13:08")),
        ("vwap_week", span("03T00:00", "04T13:08")),
        ("rolling_vwap_5", span("04T13:03", "04T13:08")),
        ("previous_vwap", span("03T00:00", "04T00:00")),
    ] {
        assert!((record[key].as_f64().unwrap() / vwap(span) - 1.0).abs() < 1e-12, "{key}");
    }
    assert!(records[0]["previous_vwap"].is_null() && records[0]["rolling_vwap_5"].is_null());
    assert!(
        export(&rig, "--from 2025-03-04 --to 2025-03-04 --symbol BTC*").await
            == records[1440..2880]
    );
}

#[tokio::test]
async fn a_missing_minute_makes_exactly_the_values_that_cover_it_incomplete() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    let mut bars = market_bars(&rig, span("03T05:00", "05T00:00"));
    bars.retain(|bar| bar.minute() != minute("03T12:02"));
    write_file(&rig, &bars);
    succeed(&rig, "import", "bars.csv --symbol SPY --timezone America/New_York").await;

    let (records, log) = export_with_log(&rig, "--from 2025-03-03").await;
    assert_eq!(records.len(), bars.len());
    let incomplete = |key: &str| -> Vec<_> {
        records[4..].iter().filter(|record| record[key] == false).map(minute_of).collect()
    };
    assert!(incomplete("complete").into_iter().eq(span("03T12:03", "04T05:00").minutes()));
    assert!(
        incomplete("rolling_vwap_5_complete")
            .into_iter()
            .eq(span("03T12:03", "03T12:07").minutes())
    );
    assert!(log.contains("of which incomplete: 1017"), "{log}");
    let tuesday = record_at(&records, minute("04T05:00"));
    assert!(tuesday["session_date"] == "2025-03-04" && tuesday["previous_vwap"].is_null());

    let long = export(&rig, "--from 2025-03-03 --interval 3m").await;
    assert!(record_at(&long, minute("03T11:57"))["complete"] == true);
    assert!(record_at(&long, minute("03T12:00"))["complete"] == false);
}

#[tokio::test]
async fn an_interval_joins_the_bars_and_has_the_values_of_its_last_minute() {
    let rig = backfilled("session_start = '09:30'").await;
    let minutes = export(&rig, "--from 2025-03-04 --symbol BTCUSDT").await;
    let hours = export(&rig, "--from 2025-03-04 --symbol BTCUSDT --interval 1h").await;
    assert_eq!(hours.len(), minutes.len().div_ceil(60));
    for (hour, own) in hours.iter().zip(minutes.chunks(60)) {
        let numbers =
            |key: &'static str| own.iter().map(move |record| record[key].as_f64().unwrap());
        let mut expected = own.last().unwrap().clone();
        expected["time"] = own[0]["time"].clone();
        expected["open"] = own[0]["open"].clone();
        expected["high"] = numbers("high").reduce(f64::max).into();
        expected["low"] = numbers("low").reduce(f64::min).into();
        expected["volume"] = numbers("volume").sum::<f64>().into();
        expected["quote_volume"] = numbers("quote_volume").sum::<f64>().into();
        // The open session's last hour has not ended.
        for key in ["complete", "rolling_vwap_5_complete"] {
            expected[key] = (own.len() == 60).into();
        }
        assert_eq!(*hour, expected);
    }
}

#[tokio::test]
async fn a_bar_that_the_daemon_doubts_is_not_exported_as_complete() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    let mut daemon = rig.start_and_settle().await;
    let good = rig.exchange.market().candle(BTC, minute("05T00:17")).unwrap();
    let mut bad = good;
    bad.low = bad.high * 2.0;
    rig.exchange.market().set(BTC, bad);
    rig.exchange.push(BTC, bad).await;
    rig.newest_row(BTC, |row| !row.complete).await;
    daemon.kill();
    let (_, log) = export_with_log(&rig, "--from 2025-03-05").await;
    assert!(log.contains("records: 20, of which incomplete: 3"), "{log}");

    rig.exchange.market().set(BTC, good);
    succeed(&rig, "backfill", "--from 2025-03-05").await;
    let (_, log) = export_with_log(&rig, "--from 2025-03-05").await;
    assert!(log.contains("records: 20, of which incomplete: 0"), "{log}");
}

#[tokio::test]
async fn bad_requests_are_refused_by_name() {
    let fresh = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    fail(&fresh, "export", "--from 2025-03-03", "vwapd.db does not exist").await;
    let rig = backfilled("anchors = ['week', 'week_complete=week']").await;
    for (flags, cause) in [
        ("--from 2025-03-03 --symbol BTCUSDT --symbol SOL*", "no symbol that matches \"SOL*\""),
        ("--from 2025-03-04 --to 2025-03-03", "after --to"),
        ("--from 2025-03-03 -o folder/ --format csv", "a folder holds Parquet files"),
        ("--from 2025-03-03 -o all.csv.gz", "cannot write a .gz file"),
        ("--from 2025-03-03 --interval 7d", "at most 1d"),
        ("--from 2025-03-03", "two columns would be named vwap_week_complete"),
    ] {
        fail(&rig, "export", flags, cause).await;
    }
}
