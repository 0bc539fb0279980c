//! `/api/v1/series` and `/api/v1/average-price`.

use serde_json::json;
use vwapd::internal::monitor::Role;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span};
use vwapd_core::vwap::{Anchor, AnchorKind};
use vwapd_engine::batch::Batch;

use super::server::{Server, bars, column, healthy_feed};
use crate::support::exchange::time;

const STEPS: [(f64, f64); 4] = [(10.0, 1.0), (20.0, 3.0), (30.0, 1.0), (40.0, 2.0)];

fn rolling(period: usize) -> VwapSettings {
    VwapSettings {
        rolling: vec![vwapd_core::vwap::WindowLength::Bars(period.try_into().unwrap())],
        ..VwapSettings::default()
    }
}

#[tokio::test]
async fn a_series_has_a_point_for_each_bar_also_on_a_standby() {
    let server = Server::start(&rolling(3)).await;
    server.commit("BTC/USD", &bars("2025-03-03T00:00Z", &STEPS)).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:04:30Z"));
    let series = server.api("series?symbol=BTC/USD").await;
    let points = &series["points"];
    assert_eq!(column(points, "/vwap"), json!([10.0, 17.5, 20.0, 25.714285714285715]));
    assert_eq!(
        column(points, "/indicators/rolling_vwap_3/vwap"),
        json!([null, null, 20.0, 28.333333333333332])
    );
    assert_eq!(
        (&points[3]["time"], &series["complete"]),
        (&json!("2025-03-03T00:03:00Z"), &json!(true))
    );
    let row = &server.api("symbols").await["symbols"][0]["rows"][0];
    for (key, value) in row["value_data"].as_object().unwrap() {
        assert_eq!(&points[3][key], value, "{key}");
    }

    server.feed.symbols().clear();
    server.feed.health().role = Role::Standby;
    assert_eq!(server.api("series?symbol=BTC%2FUSD").await, series);
    assert_eq!(server.api("series?symbol=BTC%2FUSD&date=2025-03-02").await["points"], json!([]));
}

#[tokio::test]
async fn anchors_and_rolling_windows_reach_back_before_the_session() {
    let since = AnchorKind::Since(time("2025-02-28T23:58Z"));
    let anchors = vec![Anchor { name: "launch".into(), kind: since }];
    let server = Server::start(&VwapSettings { anchors, ..rolling(3) }).await;
    let [friday, monday] = [("2025-02-28T23:57Z", &STEPS[..3]), ("2025-03-03T00:00Z", &STEPS[3..])]
        .map(|(start, values)| bars(start, values));
    server.commit("A", &[friday, monday].concat()).await;
    let point = async || server.api("series?symbol=A").await["points"][0].take();

    let first = point().await;
    assert_eq!((&first["vwap"], &first["complete"]), (&json!(40.0), &json!(true)));
    for name in ["rolling_vwap_3", "vwap_launch"] {
        assert_eq!(first["indicators"][name]["vwap"], 28.333333333333332);
        assert_eq!(first["indicators"][name]["complete"], false);
    }
    let saturday = Minute::containing(time("2025-03-01T00:00Z"));
    let quiet = vec![("A".into(), Span::new(saturday, saturday + 2 * 1440))];
    server.store.write(&Batch { quiet, ..Batch::default() }, None).await.unwrap();
    for name in ["rolling_vwap_3", "vwap_launch"] {
        assert_eq!(point().await["indicators"][name]["complete"], true);
    }
}

#[tokio::test]
async fn a_missing_minute_marks_the_values_that_cover_it() {
    let server = Server::start(&rolling(2)).await;
    let mut candles = bars("2025-03-03T00:00Z", &[(5.0, 1.0); 5]);
    candles.remove(2);
    server.commit("A", &candles).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:10:30Z"));

    let series = server.api("series?symbol=A").await;
    assert_eq!(column(&series["points"], "/complete"), json!([true, true, false, false]));
    assert_eq!(
        column(&series["points"], "/indicators/rolling_vwap_2/complete"),
        json!([null, true, false, true])
    );
    assert_eq!(series["complete"], false);
    assert_eq!(
        series["missing"],
        json!([
            { "start": "2025-03-03T00:02:00Z", "end": "2025-03-03T00:03:00Z" },
            { "start": "2025-03-03T00:05:00Z", "end": "2025-03-03T00:08:00Z" },
        ])
    );
}

#[tokio::test]
async fn sessions_that_no_feed_has_are_read_from_their_rows() {
    let mut new_york = VwapSettings::default();
    new_york.calendar.zone = jiff::tz::TimeZone::get("America/New_York").unwrap();
    let server = Server::start(&new_york).await;
    server.commit("SPY", &bars("2025-03-03T23:58Z", &STEPS)).await;
    server.status.add(healthy_feed("main", &VwapSettings::default()));

    let series = server.api("series?symbol=SPY").await;
    assert_eq!(series, server.api("series?symbol=SPY&timezone=America/New_York").await);
    assert_eq!(series["points"][3]["vwap"], 25.714285714285715);
}

#[tokio::test]
async fn the_average_price_counts_only_bars_that_had_closed() {
    let server = Server::start(&rolling(3)).await;
    server.commit("A", &bars("2025-03-03T23:58Z", &STEPS)).await;
    for (query, price, is_complete) in [
        ("at=2025-03-04T00:00:59Z", json!(null), false),
        ("at=2025-03-04T00:01:00Z", json!(20.0), true),
        ("at=2025-03-04T01:01:59+01:00", json!(20.0), true),
        ("", json!(28.333333333333332), true),
        ("at=2025-03-04T00:00:00Z&period=2", json!(17.5), true),
        ("at=2025-03-04T09:00:00Z&period=1", json!(40.0), false),
    ] {
        let answer = server.api(&format!("average-price?symbol=A&{query}")).await;
        assert_eq!(answer["average_price"], price, "{query}");
        assert_eq!(answer["complete"], is_complete, "{query}");
    }
}

#[tokio::test]
async fn without_volume_there_is_no_vwap_but_an_average_price() {
    let server = Server::start(&VwapSettings::default()).await;
    let idle = [42000.0, 42010.0, 42020.0, 42030.0, 42040.0].map(|price| (price, 0.0));
    server.commit("A", &bars("2025-03-03T00:00Z", &idle)).await;
    let answer = server.api("average-price?symbol=A").await;
    assert_eq!(answer["average_price"], 42020.0);
    assert_eq!(answer["fallback"], "mean_close");
    assert_eq!(server.api("series?symbol=A").await["points"][4].get("vwap"), Some(&json!(null)));
    assert_eq!(server.api("symbols").await["symbols"][0].get("vwap"), Some(&json!(null)));
}

#[tokio::test]
async fn a_series_is_found_by_an_instant_and_has_no_crossing_after_a_gap() {
    let server = Server::start(&VwapSettings::default()).await;
    let mut candles =
        bars("2025-03-03T00:00Z", &[10.0, 20.0, 6.0, 24.0, 1.0, 1.0, 99.0].map(|it| (it, 1.0)));
    candles.remove(4);
    server.commit("A", &candles).await;
    server.commit("A", &bars("2025-03-04T00:00Z", &STEPS)).await;
    server.feed.health().market_time = Some(time("2025-03-04T00:04:30Z"));

    let series = server.api("series?symbol=A&at=2025-03-03T23:59:59Z").await;
    assert_eq!((&series["date"], &series["closed"]), (&json!("2025-03-03"), &json!(true)));
    assert_eq!(
        series["crossings"],
        json!([
            { "time": "2025-03-03T00:02:00Z", "direction": "down", "value": 12.0 },
            { "time": "2025-03-03T00:03:00Z", "direction": "up", "value": 15.0 },
        ])
    );
    assert_eq!(server.api("series?symbol=A").await["closed"], false);
}
