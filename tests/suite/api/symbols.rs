//! `/api/v1/symbols`, and the errors of the whole API.

use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, RestFault};
use vwapd::internal::monitor::FeedHealth;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span};

use super::server::{Server, bars, column, heartbeat};
use crate::support::database::{Database, Kind};
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, eventually};

#[tokio::test]
async fn a_symbol_shows_its_latest_values_and_the_rows_as_stored() {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("BTC/USD", &bars("2025-03-03T00:00Z", &[(100.0, 1.0), (110.0, 3.0)])).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:02:07Z"));

    let latest = &server.api("symbols?search=btc/").await["symbols"][0];
    assert_eq!((&latest["price"], &latest["vwap"]), (&json!(110.0), &json!(107.5)));
    assert_eq!((&latest["age_seconds"], &latest["complete"]), (&json!(7), &json!(true)));
    assert!((latest["distance"].as_f64().unwrap() - 2.5 / 2.165064).abs() < 1e-6);
    let start = Minute::containing(time("2025-03-03T00:00Z"));
    let stored = server.store.rows(&["BTC/USD".into()], Span::new(start, start + 9)).await.unwrap();
    assert_eq!(latest["rows"][0]["value_data"], stored[0].value_data);
    assert_eq!(latest["rows"][0]["metadata"], stored[0].metadata);
}

#[tokio::test]
async fn ten_thousand_symbols_are_searched_sorted_and_paged() {
    let server = Server::start(&VwapSettings::default()).await;
    let mut rows = server.crowd(10_000);
    rows[77].complete = false;
    server.show(rows);
    server.feed.symbols().insert("LOADING".into(), Default::default());

    for (query, total, names) in [
        ("limit=2", 10_001, json!(["LOADING", "S00000"])),
        ("sort=price&limit=2", 10_001, json!(["S00000", "S00001"])),
        ("sort=price&order=desc&offset=9999", 10_001, json!(["S00000", "LOADING"])),
        ("search=s0999&order=desc&limit=2", 10, json!(["S09999", "S09998"])),
        ("complete=false&feed=main", 2, json!(["LOADING", "S00077"])),
        ("offset=18446744073709551615", 10_001, json!([])),
    ] {
        let page = server.api(&format!("symbols?{query}")).await;
        assert_eq!((&page["total"], column(&page["symbols"], "/symbol")), (&json!(total), names));
    }
}

#[tokio::test]
async fn one_request_finds_who_is_beyond_a_distance_on_either_side() {
    let server = Server::start(&VwapSettings::default()).await;
    // The less volume the second bar has, the more σ its close is from the VWAP.
    for (symbol, close, volume) in [("UP", 110.0, 0.1), ("DOWN", 90.0, 0.01), ("NEAR", 110.0, 3.0)]
    {
        server.commit(symbol, &bars("2025-03-03T00:00Z", &[(100.0, 1.0), (close, volume)])).await;
    }
    server.feed.symbols().insert("LOADING".into(), Default::default());
    for (query, names) in [
        ("min_abs_distance=2&sort=abs_distance&order=desc", json!(["DOWN", "UP"])),
        ("max_abs_distance=2", json!(["NEAR"])),
        ("min_abs_distance=2&max_abs_distance=5", json!(["UP"])),
        ("sort=abs_distance", json!(["NEAR", "UP", "DOWN", "LOADING"])),
    ] {
        let page = server.api(&format!("symbols?{query}")).await;
        assert_eq!(column(&page["symbols"], "/symbol"), names, "{query}");
        assert_eq!(page["total"], names.as_array().unwrap().len());
    }
}

#[tokio::test]
async fn errors_are_json_with_the_right_status_and_the_cause() {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &[(1.0, 1.0)])).await;
    for (path, expected, cause) in [
        ("nothing", 404, "nothing at this path"),
        ("symbols?limit=0", 400, "allowed: 1 to 1000"),
        ("symbols?offset=-1", 400, "offset"),
        ("symbols?sort=size", 400, "`distance`"),
        ("symbols?min_abs_distance=-2", 400, "min_abs_distance is -2"),
        ("symbols?max_abs_distance=NaN", 400, "max_abs_distance is NaN"),
        ("symbols?serach=a", 400, "serach"),
        ("symbols?feed=other", 404, "other"),
        ("series", 400, "symbol"),
        ("series?symbol=B'%20OR%201=1", 404, "B' OR 1=1"),
        ("series?symbol=A%00", 400, "NUL"),
        ("series?symbol=A&date=2025-02-30", 400, "YYYY-MM-DD"),
        ("series?symbol=A&date=9999-12-31", 400, "1970 to 2199"),
        ("series?symbol=A&timezone=Mars", 400, "Mars"),
        ("series?symbol=A&bands=wide", 400, "running or weighted"),
        ("series?symbol=A&date=2025-03-03&at=2025-03-03T00:00Z", 400, "either date or at"),
        ("series?symbol=A&points_from=2025-03-03T00:00Z", 400, "points_from needs from"),
        ("records?symbol=B&from=2025-03-03", 404, "no symbol"),
        ("records?symbol=A&from=2025-03-03&to=2025-03-02", 400, "before from"),
        ("records?symbol=A&from=2024-01-01&to=2025-03-03", 400, "366 days"),
        ("average-price?symbol=A&period=0", 400, "allowed: 1 to"),
        ("average-price?symbol=A&at=noon", 400, "RFC 3339"),
        ("events?rows=maybe", 400, "rows"),
    ] {
        let (status, body) = server.get(&format!("/api/v1/{path}")).await;
        let error = &serde_json::from_str::<Value>(&body).unwrap()["error"];
        assert!(status == expected && error.as_str().unwrap().contains(cause), "{path}: {body}");
    }
}

#[tokio::test]
async fn a_search_ignores_separators_and_can_put_the_best_match_first() {
    let server = Server::start(&VwapSettings::default()).await;
    for name in ["AWBTC-USD", "BTC-USD", "BTC/USD", "BTC-USDC", "X:ETH"] {
        server.feed.symbols().insert(name.into(), Default::default());
    }
    for (query, names) in [
        ("search=btcusd", json!(["AWBTC-USD", "BTC-USD", "BTC-USDC", "BTC/USD"])),
        ("search=btc/usd&sort=match", json!(["BTC/USD", "BTC-USD", "BTC-USDC", "AWBTC-USD"])),
        ("search=:", json!(["X:ETH"])),
        ("symbol=BTC-USD", json!(["BTC-USD"])),
    ] {
        let page = server.api(&format!("symbols?{query}")).await;
        assert_eq!(column(&page["symbols"], "/symbol"), names, "{query}");
    }
}

/// Waits until the daemon lists BTCUSDT among the stored symbols with this `stale`, and returns its entry.
async fn stored_entry(daemon: &Process, is_stale: bool) -> Value {
    eventually(async || {
        let (_, body) = daemon.get("/api/v1/symbols?stored=true").await;
        let entry = serde_json::from_str::<Value>(&body).unwrap()["symbols"][0].take();
        (entry["stale"] == is_stale && entry["vwap"].is_number()).then_some(entry).ok_or(body)
    })
    .await
}

async fn another_daemons_symbols_are_listed_and_turn_stale_when_it_stops(kind: Kind) {
    let database = Database::new(kind).await;
    let mut rig = Rig::binance(&["BTCUSDT"], "2025-03-03T00:10:05Z").await;
    rig.database_url = database.url.clone();
    let mut leader = rig.start_and_settle().await;
    let mut other = Rig::binance(&["ETHUSDT"], "2025-03-03T00:10:05Z").await;
    other.database_url = database.url.clone();
    other.extra_config = "name = 'other'".into();
    let daemon = other.start_and_settle().await;

    let own = stored_entry(&leader, false).await;
    let stored = stored_entry(&daemon, false).await;
    for key in ["symbol", "time", "date", "price", "vwap", "position"] {
        assert_eq!(stored[key], own[key], "{key}");
    }
    assert!(
        (stored["distance"].as_f64().unwrap() - own["distance"].as_f64().unwrap()).abs() < 1e-9
    );
    assert_eq!((&stored["feed"], &own["feed"]), (&Value::Null, &json!("binance")));
    assert!(!daemon.get("/api/v1/symbols").await.1.contains("BTCUSDT"));

    leader.terminate().await;
    assert_eq!(stored_entry(&daemon, true).await["vwap"], own["vwap"]);
}

#[tokio::test]
async fn stored_symbols_are_listed_on_sqlite() {
    another_daemons_symbols_are_listed_and_turn_stale_when_it_stops(Kind::Sqlite).await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn stored_symbols_are_listed_on_timescale() {
    another_daemons_symbols_are_listed_and_turn_stale_when_it_stops(Kind::Timescale).await;
}

#[tokio::test]
async fn a_symbol_is_stale_unless_its_feed_flows() {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &[(1.0, 1.0)])).await;
    let mut healthy = server.feed.health().clone();
    healthy.newest_bar = Some(time("2025-03-03T00:00Z"));
    healthy.market_time = Some(time("2025-03-03T00:01:30Z"));
    let late = Some(time("2025-03-03T00:05Z"));
    for (health, flows) in [
        (healthy.clone(), true),
        (FeedHealth { connections_wanted: 2, incomplete_symbols: 2, ..healthy.clone() }, true),
        (FeedHealth { market_time: late, is_sparse: true, ..healthy.clone() }, true),
        (FeedHealth { market_time: late, ..healthy.clone() }, false),
        (FeedHealth { connections_up: 0, ..healthy.clone() }, false),
        (FeedHealth { database_error: Some("down".into()), ..healthy.clone() }, false),
        (FeedHealth { heartbeat: heartbeat(40), ..healthy.clone() }, false),
    ] {
        *server.feed.health() = health.clone();
        assert_eq!(server.api("feeds").await["feeds"][0]["flowing"], flows, "{health:?}");
        assert_eq!(server.api("symbols").await["symbols"][0]["stale"], !flows, "{health:?}");
    }
}

#[tokio::test]
async fn a_standby_calls_a_symbol_stale_once_its_bar_is_overdue() {
    let rig = Rig::binance(&["BTCUSDT", "ETHUSDT"], "2025-03-03T00:10:05Z").await;
    let leader = rig.start_and_settle().await;
    let standby = rig.start();
    stored_entry(&standby, false).await;
    // The other symbol's bars go on, so the leader's feed still flows.
    rig.exchange.faults().silent_symbols.insert("BTCUSDT".into());
    rig.exchange.faults().spoil_rest(
        "klines",
        usize::MAX,
        RestFault::Reply(HttpReply::new(503, "")),
    );
    rig.exchange.advance(2).await;
    for daemon in [&standby, &leader] {
        stored_entry(daemon, true).await;
    }
    rig.exchange.faults().clear();
    rig.advance_and_settle(1).await;
    stored_entry(&standby, false).await;
}

#[tokio::test]
async fn a_crashed_daemons_symbols_are_stale_at_once_if_their_feed_does_not_start_again() {
    let mut rig = Rig::binance(&["BTCUSDT"], "2025-03-03T00:10:05Z").await;
    let mut crashed = rig.start_and_settle().await;
    let standby = rig.start();
    stored_entry(&standby, false).await;
    drop(standby);
    crashed.kill();
    rig.symbols = vec!["*USDT".into()];
    rig.exchange.faults().spoil_rest("", usize::MAX, RestFault::Reply(HttpReply::new(503, "")));
    let daemon = rig.start();
    daemon.logs("active").await;
    let first = eventually(async || {
        let (_, body) = daemon.get("/api/v1/symbols?stored=true").await;
        let entry = serde_json::from_str::<Value>(&body).unwrap()["symbols"][0].take();
        entry.is_object().then_some(entry).ok_or(body)
    });
    assert_eq!(first.await["stale"], true);
}

#[tokio::test]
async fn a_composite_is_stale_only_while_its_members_stop_it() {
    let mut rig = Rig::binance(&["BTCUSDT", "ETHUSDT"], "2025-03-03T00:10:05Z").await;
    rig.extra_config = "[[composites]]\nsymbol = 'Mix'\nmembers = ['BTCUSDT', 'ETHUSDT']".into();
    let daemon = rig.start_and_settle().await;
    let becomes = async |stale: Value, complete: Value| {
        eventually(async || {
            let (_, body) = daemon.get("/api/v1/symbols").await;
            let symbols = &serde_json::from_str::<Value>(&body).unwrap()["symbols"];
            let flags = (column(symbols, "/stale"), column(symbols, "/complete"));
            (flags == (stale.clone(), complete.clone())).then_some(()).ok_or(body)
        })
        .await;
    };
    becomes(json!([false, false, false]), json!([true, true, true])).await;

    rig.exchange.faults().silent_symbols.insert("BTCUSDT".into());
    rig.exchange.faults().spoil_rest(
        "klines",
        usize::MAX,
        RestFault::Reply(HttpReply::new(503, "")),
    );
    rig.exchange.advance(4).await;
    becomes(json!([true, false, false]), json!([false, true, false])).await;

    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    rig.exchange.drop_connections();
    eventually(async || {
        let (_, body) = daemon.get("/api/v1/symbols?symbol=Mix").await;
        body.contains(r#""stale":true"#).then_some(()).ok_or(body)
    })
    .await;
}
