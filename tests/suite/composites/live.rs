//! One daemon with both members.

use vwapd_core::market::Span;

use super::{Pair, SYMBOL, json, lacks};
use crate::support::composite::is_near;
use crate::support::database::{Database, Kind, on_every_database};
use crate::support::process::eventually;

on_every_database!(
    it_follows_its_members_through_a_correction_an_outage_and_midnight,
    every_reader_has_it
);

async fn it_follows_its_members_through_a_correction_an_outage_and_midnight(database: Database) {
    let pair = Pair::new(&database, "2025-03-03T23:48:10Z").await;
    let _daemon = pair.start().await;
    pair.advance(2).await;
    let before = pair.settled().await;

    // A bar that is not overdue is waited for.
    pair.rig.advance_and_settle(1).await;
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    assert_eq!(pair.rows(pair.day(0)).await.unwrap(), [before]);
    pair.other.exchange.advance(1).await;
    pair.settled().await;

    let mut revised =
        pair.other.exchange.market().candle(SYMBOL, pair.other.exchange.minute() - 1).unwrap();
    revised.close = revised.high;
    revised.volume = revised.volume * 50.0 + 1.0;
    pair.other.exchange.market().set(SYMBOL, revised);
    pair.other.exchange.push(SYMBOL, revised).await;
    pair.settled().await;

    pair.rig.exchange.advance(4).await;
    pair.settled_on(pair.day(0), &[&pair.members[1]]).await;
    pair.other.exchange.advance(4).await;
    assert_eq!(pair.settled().await.metadata["closed"], false);

    pair.advance(8).await;
    pair.settled().await;
    assert_eq!(pair.settled_on(pair.day(1), &[]).await.metadata["closed"], true);
}

async fn every_reader_has_it(database: Database) {
    let pair = Pair::new(&database, "2025-03-03T00:20:10Z").await;
    let daemon = pair.start().await;
    pair.advance(3).await;
    let row = pair.settled().await;
    let day = pair.expected(pair.day(0));
    let close = database
        .value("SELECT CAST(close AS text) FROM vwapd_latest WHERE symbol = 'BTC' AND complete")
        .await;
    assert!(is_near(close.parse().unwrap(), day.close, day.vwap), "{close}");

    eventually(async || {
        let page = json(&daemon, "/api/v1/symbols?feed=composites").await;
        let shown = &page["symbols"][0];
        let is_current =
            shown["rows"][0]["metadata"] == row.metadata && shown["price"] == row.metadata["close"];
        (is_current && shown["complete"] == true).then_some(()).ok_or(page)
    })
    .await;
    eventually(async || {
        let (status, body) = daemon.get("/readyz").await;
        (status == 200).then_some(()).ok_or(body)
    })
    .await;
    assert_eq!(daemon.get("/api/v1/average-price?symbol=BTC&period=5").await.0, 400);

    let series = json(&daemon, "/api/v1/series?symbol=BTC").await;
    let points = series["points"].as_array().unwrap();
    assert_eq!((points.len(), &series["complete"]), (day.minutes, &true.into()));
    for (key, value) in row.value_data.as_object().unwrap() {
        assert_eq!(points.last().unwrap()[key], *value, "{key}");
    }

    let span = Span::new(pair.day(0).start + 5, pair.day(0).start + 22);
    let expected = pair.expected(span);
    let from = span.start;
    let to = span.end;
    for (bands, sigma) in [("running", expected.running), ("weighted", expected.weighted)] {
        let is_right = |[vwap, other]: [f64; 2]| {
            is_near(vwap, expected.vwap, vwap) && is_near(other, sigma, vwap)
        };
        let reply =
            json(&daemon, &format!("/api/v1/vwap?symbol=BTC&from={from}&to={to}&bands={bands}"))
                .await;
        assert!(
            is_right(["vwap", "sigma"].map(|key| reply[key].as_f64().unwrap()))
                && reply["complete"] == true,
            "{reply}"
        );
        if database.kind != Kind::Sqlite {
            let between = format!(
                "SELECT vwap::text, sigma::text, bars || ' ' || complete FROM vwapd_between('BTC', '{from}', '{to}', '{bands}')"
            );
            let cells = database.query(&between).await.remove(0);
            assert!(
                is_right([0, 1].map(|at| cells[at].parse().unwrap())) && cells[2] == "17 true",
                "{cells:?}"
            );
        }
    }

    pair.rig.exchange.advance(4).await;
    pair.row(pair.day(0), |row| lacks(row, &[&pair.members[1]])).await;
    pair.rig.settled().await;
    let now = pair.rig.exchange.minute();
    for path in ["series?symbol=BTC".to_owned(), format!("vwap?symbol=BTC&from={from}")] {
        let reply = json(&daemon, &format!("/api/v1/{path}")).await;
        assert_eq!(
            (&reply["complete"], &reply["missing"][0]["start"]),
            (&false.into(), &(now - 4).to_string().into())
        );
    }
    if database.kind != Kind::Sqlite {
        let between = format!("SELECT complete::text FROM vwapd_between('BTC', '{from}', '{now}')");
        assert_eq!(database.value(&between).await, "false");
        let last = "SELECT close::text, vwap_upper_1sd::text FROM vwapd_series('BTC') ORDER BY time DESC LIMIT 1";
        let cells = database.query(last).await.remove(0);
        let day = pair.expected(pair.day(0));
        let agrees = |(cell, right): (&String, f64)| is_near(cell.parse().unwrap(), right, right);
        assert!(cells.iter().zip([day.close, day.vwap + day.running]).all(agrees), "{cells:?}");
    }
}

#[tokio::test]
async fn a_reload_adds_changes_and_removes_it() {
    let database = Database::new(Kind::Sqlite).await;
    let mut pair = Pair::new(&database, "2025-03-03T00:20:10Z").await;
    pair.rig.extra_config = pair.other_feed();
    let daemon = pair.rig.start_and_settle().await;
    pair.other.subscribed().await;
    for bands in ["running", "weighted"] {
        pair.configure(&format!("bands = '{bands}'"));
        pair.rig.write_config();
        daemon.signal("HUP");
        pair.row(pair.day(0), |row| {
            (row.metadata["band_method"] == bands).then_some(()).ok_or(format!("{row:?}"))
        })
        .await;
        pair.settled().await;
    }
    pair.rig.extra_config = pair.other_feed();
    pair.rig.write_config();
    daemon.signal("HUP");
    pair.row(pair.day(0), |row| (!row.is_complete()).then_some(()).ok_or(format!("{row:?}"))).await;
    // Its stored definition still tells how to read it.
    let series = json(&daemon, "/api/v1/series?symbol=BTC").await;
    assert_eq!(
        (&series["band_method"], series["points"].as_array().unwrap().len()),
        (&"weighted".into(), 20)
    );
    assert_eq!(pair.rig.exchange.handshakes().len(), 1);
}
