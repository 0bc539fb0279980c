//! What one connection gets: records, revisions, withdrawals and the ends of minutes.

use serde_json::json;
use vwapd::internal::mock::{HttpReply, Market, RestFault};

use super::client::minute_in;
use super::*;
use crate::history::{market_bars, minute, revise, span, succeed, write_file};
use crate::support::database::{Database, on_every_database};
use crate::support::exchange::time;
use crate::support::process::until;
use crate::venues::cast::start;
use crate::venues::dialects::{KEY, Massive};

on_every_database!(each_event_has_the_line_of_an_export_across_midnight_and_a_correction);

async fn each_event_has_the_line_of_an_export_across_midnight_and_a_correction(database: Database) {
    let mut rig = Rig::binance(&[BTC, ETH], "2025-03-04T23:55:30Z").await;
    rig.database_url.clone_from(&database.url);
    rig.extra_config =
        "anchors = ['week']\n[[composites]]\nsymbol = 'BOTH'\nmembers = ['BTCUSDT', 'ETHUSDT']"
            .into();
    let daemon = rig.start();
    rig.subscribed().await;
    daemon.metric_reaches("vwapd_rows_written_total{feed=\"composites\"}", 1.0).await;
    let since = minute("04T23:50");
    let bot = follow(&daemon, &format!("since={since}")).await;
    agrees(&rig, &bot, since).await;
    for _ in 0..8 {
        rig.exchange.advance(1).await;
        bot.minute_event(rig.exchange.minute() - 1).await;
    }
    correct(&rig, minute("04T23:57")).await;
    until("the new session's previous_vwap to be revised", || {
        let revised = bot.events("revised");
        revised.iter().any(|it| key_of(it) == (BTC.into(), minute("05T00:02")))
    })
    .await;
    let records = agrees(&rig, &bot, since).await;

    let seen = bot.seen();
    assert_eq!((seen.records.len(), seen.connections), (3 * 13, 1));
    assert!(records[&("BOTH".into(), minute("05T00:02"))]["previous_vwap"].is_f64());
    let lines = std::fs::read_to_string(rig.folder.path().join("records.jsonl")).unwrap();
    for record in seen.records.values() {
        let event = seen.events.iter().rfind(|event| event.data == *record).unwrap();
        assert!(lines.lines().any(|line| line == event.text), "{}", event.text);
    }
}

#[tokio::test]
async fn without_since_it_starts_with_the_newest_record_of_each_chosen_symbol() {
    let rig = Rig::binance(&[BTC, ETH, "ETHBTC", "SOLUSDT"], START).await;
    write_file(&rig, &market_bars(&rig, span("01T00:00", "01T00:10")));
    succeed(&rig, "import", "bars.csv --symbol OLD").await;
    let daemon = rig.start_and_settle().await;
    let bot = follow(&daemon, "symbols=btcusdt,ETH*,OLD").await;
    assert_eq!(bot.minute_event(minute("05T00:19")).await, json!([]));
    rig.exchange.advance(1).await;
    assert_eq!(bot.minute_event(minute("05T00:20")).await, json!([]));

    let describe = |event: &client::Event| {
        let name = event.data.get("symbol").unwrap_or(&event.data["feed"]).as_str().unwrap();
        format!("{} {name} {}", event.name, &event.data["time"].as_str().unwrap()[8..16])
    };
    let mut events = Vec::from_iter(bot.seen().events.iter().map(describe));
    events[..4].sort();
    events[5..8].sort();
    let expected = [
        "bar BTCUSDT 05T00:19",
        "bar ETHBTC 05T00:19",
        "bar ETHUSDT 05T00:19",
        "bar OLD 01T00:09",
        "minute binance 05T00:19",
        "bar BTCUSDT 05T00:20",
        "bar ETHBTC 05T00:20",
        "bar ETHUSDT 05T00:20",
        "minute binance 05T00:20",
    ];
    assert_eq!(events, expected);
}

#[tokio::test]
async fn a_silent_symbol_is_listed_and_its_filled_gap_revises_the_later_records() {
    let rig = Rig::binance(&[BTC, ETH], START).await;
    let daemon = rig.start_and_settle().await;
    let bot = follow(&daemon, SINCE).await;
    assert_eq!(bot.minute_event(minute("05T00:19")).await, json!([]));

    rig.exchange.faults().spoil_rest(
        "klines",
        usize::MAX,
        RestFault::Reply(HttpReply::new(503, "")),
    );
    rig.exchange.faults().silent_symbols.insert(ETH.into());
    rig.exchange.advance(1).await;
    assert_eq!(bot.minute_event(minute("05T00:20")).await, json!([ETH]));
    rig.exchange.faults().silent_symbols.clear();
    rig.subscribed().await;
    rig.exchange.advance(2).await;
    assert_eq!(bot.minute_event(minute("05T00:22")).await, json!([ETH]));
    let key = (ETH.to_owned(), minute("05T00:22"));
    assert_eq!(agrees(&rig, &bot, minute("05T00:00")).await[&key]["complete"], false);

    rig.exchange.faults().clear();
    rig.advance_and_settle(1).await;
    assert_eq!(agrees(&rig, &bot, minute("05T00:00")).await[&key]["complete"], true);
    assert!(bot.events("revised").iter().all(|it| it["symbol"] == ETH));
    rig.exchange.advance(1).await;
    assert_eq!(bot.minute_event(minute("05T00:24")).await, json!([]));
}

#[tokio::test]
async fn a_quiet_minute_on_a_sparse_venue_counts_as_reported() {
    let mut market = Market::synthetic(1, ["SPY", "THIN"]);
    market.remove("THIN", span("05T15:21", "05T15:23"));
    let exchange = start(Massive::default(), market, time("2025-03-05T15:20:30Z")).await;
    let mut rig = Rig::new(exchange, "massive", &["SPY", "THIN"]);
    rig.env.push(("MASSIVE_API_KEY", KEY.into()));
    rig.extra_config = "session_start = '00:00'\ncalendar = 'none'".into();
    let daemon = rig.start_and_settle().await;
    let bot = follow(&daemon, "").await;
    bot.minute_event(minute("05T15:19")).await;
    for _ in 0..4 {
        rig.exchange.advance(1).await;
        assert_eq!(bot.minute_event(rig.exchange.minute() - 1).await, json!([]));
    }
    agrees(&rig, &bot, minute("05T15:19")).await;
    let thin = Vec::from_iter(bot.events("bar").into_iter().filter(|it| it["symbol"] == "THIN"));
    assert_eq!(thin.len(), 3);
    assert!(thin.iter().all(|record| record["complete"] == true), "{thin:?}");
}

on_every_database!(the_changes_of_commands_and_of_saved_anchors_arrive);

async fn the_changes_of_commands_and_of_saved_anchors_arrive(database: Database) {
    let mut rig = Rig::binance(&[BTC], START).await;
    rig.database_url.clone_from(&database.url);
    let daemon = rig.start_and_settle().await;
    let since = minute("05T00:00");
    let bot = follow(&daemon, SINCE).await;
    agrees(&rig, &bot, since).await;

    revise(&rig, minute("05T00:15"));
    write_file(&rig, &market_bars(&rig, span("05T00:00", "05T00:18")));
    succeed(&rig, "import", "bars.csv --symbol BTCUSDT").await;
    agrees(&rig, &bot, since).await;
    let revised = Vec::from_iter(bot.events("revised").iter().map(|it| minute_in(it, "time")));
    assert_eq!(revised, Vec::from_iter(span("05T00:15", "05T00:20").minutes()));

    database
        .query("INSERT INTO vwapd_anchors VALUES ('BTCUSDT', 'low', '2025-03-05T00:10:00Z')")
        .await;
    let records = agrees(&rig, &bot, since).await;
    assert!(records[&(BTC.into(), minute("05T00:12"))]["vwap_low"].is_f64());

    succeed(&rig, "import", "bars.csv --symbol NEW").await;
    assert!(agrees(&rig, &bot, since).await.contains_key(&("NEW".into(), since)));
    succeed(&rig, "forget", "--yes --symbol NEW --from 2025-03-05T00:05Z --to 2025-03-05T00:08Z")
        .await;
    agrees(&rig, &bot, since).await;
    let gone =
        json!({ "symbol": "NEW", "from": "2025-03-05T00:05:00Z", "to": "2025-03-05T00:08:00Z" });
    assert_eq!((bot.events("withdrawn"), bot.seen().connections), (vec![gone], 1));
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn every_minute_comes_after_an_outage_of_timescale_has_coalesced_the_rows() {
    use crate::daemon::relay::{Path, Relay};
    let database = Database::new(crate::support::database::Kind::Timescale).await;
    let relay = Relay::in_front_of(&database.url).await;
    let mut rig = Rig::binance(&[BTC, ETH], START).await;
    rig.database_url.clone_from(&relay.url);
    let daemon = rig.start_and_settle().await;
    let bot = follow(&daemon, SINCE).await;
    bot.minute_event(minute("05T00:19")).await;

    relay.set(Path::Down);
    rig.exchange.advance(5).await;
    assert_eq!(bot.minute_event(minute("05T00:24")).await, json!([BTC, ETH]));
    relay.set(Path::Open);
    rig.settled().await;
    agrees(&rig, &bot, minute("05T00:00")).await;
    assert_eq!((bot.events("bar").len(), bot.seen().connections), (50, 1));
}

#[tokio::test]
async fn a_feed_whose_venue_has_never_answered_still_ends_its_minutes() {
    let mut rig = Rig::binance(&[BTC], START).await;
    rig.extra_config = "[[feeds]]\nvenue = 'bybit'\nsymbols = ['ETHUSDT']\n\
        ws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'"
        .into();
    let daemon = rig.start_and_settle().await;
    let bot = follow(&daemon, "symbols=ETHUSDT&since=2025-03-05T00:20Z").await;
    rig.exchange.advance(2).await;
    assert_eq!(bot.minute_event(minute("05T00:20")).await, json!([ETH]));
}
