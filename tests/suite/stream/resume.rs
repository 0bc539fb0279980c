//! What `Last-Event-ID` brings back.

use std::time::Duration;

use serde_json::json;
use vwapd::internal::config::{Config, composites_lock_key};

use super::client::minute_in;
use super::*;
use crate::history::{market_bars, minute, span, succeed, write_file};
use crate::support::database::{Database, on_every_database, open};
use crate::support::process::until;

/// Plays minutes until the time in the bot's id lies after everything that is stored so far. A resume
/// then has no reason to repeat those records.
async fn get_a_fresh_id(rig: &Rig, bot: &Bot) {
    let now = vwapd::internal::net::host_time().millis();
    let as_of = || bot.seen().last_id.as_ref()?.split('.').nth(3)?.parse::<i64>().ok();
    while as_of() <= Some(now) {
        tokio::time::sleep(Duration::from_millis(700)).await;
        rig.exchange.advance(1).await;
        bot.minute_event(rig.exchange.minute() - 1).await;
    }
}

on_every_database!(a_resume_sends_each_kind_of_change_and_leaves_out_the_unchanged_past);

async fn a_resume_sends_each_kind_of_change_and_leaves_out_the_unchanged_past(database: Database) {
    let mut rig = Rig::binance(&[BTC, ETH], START).await;
    rig.database_url.clone_from(&database.url);
    write_file(&rig, &market_bars(&rig, span("05T00:00", "05T00:18")));
    for symbol in ["ANCHORED", "FORGOTTEN", "FILLED"] {
        succeed(&rig, "import", &format!("bars.csv --symbol {symbol}")).await;
    }
    let daemon = rig.start_and_settle().await;
    let since = minute("05T00:00");
    let bot = follow(&daemon, SINCE).await;
    get_a_fresh_id(&rig, &bot).await;

    bot.move_to(vec![]);
    let left_at = rig.exchange.minute();
    rig.advance_and_settle(2).await;
    correct(&rig, minute("05T00:10")).await;
    rig.settled().await;
    database
        .query("INSERT INTO vwapd_anchors VALUES ('ANCHORED', 'low', '2025-03-05T00:10:00Z')")
        .await;
    succeed(
        &rig,
        "forget",
        "--yes --symbol FORGOTTEN --from 2025-03-05T00:05Z --to 2025-03-05T00:08Z",
    )
    .await;
    // Yesterday's bars are before `since`, and still change today's `previous_vwap`.
    write_file(&rig, &market_bars(&rig, span("04T00:00", "05T00:00")));
    succeed(&rig, "import", "bars.csv --symbol FILLED").await;
    bot.seen().events.clear();
    bot.move_to(vec![daemon.url().await]);

    let records = agrees(&rig, &bot, since).await;
    assert!(records[&("FILLED".into(), since)]["previous_vwap"].is_f64());
    bot.minute_event(rig.exchange.minute() - 1).await;
    let first_of = |name: &str, symbol: &str| {
        bot.events(name).iter().find(|it| it["symbol"] == symbol).map(|it| minute_in(it, "time"))
    };
    assert_eq!(first_of("revised", BTC), Some(minute("05T00:10")));
    assert_eq!(first_of("revised", ETH), None);
    assert!(first_of("bar", ETH) >= Some(minute("05T00:20")));
    assert_eq!(minute_in(&bot.events("minute")[0], "time"), left_at);
}

on_every_database!(nothing_is_lost_across_a_kill_and_a_takeover);

async fn nothing_is_lost_across_a_kill_and_a_takeover(database: Database) {
    let mut rig = Rig::binance(&[BTC, ETH], START).await;
    rig.database_url.clone_from(&database.url);
    let mut first = rig.start_and_settle().await;
    let bot = follow(&first, "").await;
    let since = minute("05T00:19");
    bot.minute_event(since).await;
    rig.advance_and_settle(1).await;

    first.kill();
    rig.exchange.advance(3).await;
    let mut leader = rig.start();
    bot.move_to(vec![leader.url().await]);
    rig.settled().await;
    agrees(&rig, &bot, since).await;

    let standby = rig.start();
    standby.logs("standby").await;
    let (status, body) = standby.get("/api/v1/stream").await;
    assert!(status == 503 && body.contains("standby"), "{status}: {body}");
    let second_url = standby.url().await;
    bot.seen().urls.push(second_url);
    rig.subscribed().await;
    correct(&rig, minute("05T00:21")).await;
    rig.settled().await;
    leader.kill();
    rig.exchange.advance(2).await;
    rig.settled().await;
    agrees(&rig, &bot, since).await;

    let end = rig.exchange.minute();
    bot.minute_event(end - 1).await;
    let mut minutes = Vec::from_iter(bot.events("minute").iter().map(|it| minute_in(it, "time")));
    minutes.dedup();
    assert_eq!(minutes, Vec::from_iter(vwapd_core::market::Span::new(since, end).minutes()));
    assert_eq!(bot.seen().records.len() as i64, 2 * (end - since));
}

#[tokio::test]
async fn a_replay_that_is_cut_again_and_again_still_ends() {
    let symbols = vwapd::internal::mock::symbol_names(120);
    let rig = Rig::binance(&symbols, "2025-03-05T00:03:30Z").await;
    let daemon = rig.start_and_settle().await;
    // The ids of a replay can vouch only for bars that are older than the last poll.
    let earlier = follow(&daemon, "symbols=BTCUSDT").await;
    get_a_fresh_id(&rig, &earlier).await;
    let minutes = (rig.exchange.minute() - minute("05T00:00")) as usize;

    let bot = Bot::follow(vec![], SINCE);
    let url = daemon.url().await;
    for _ in 0..2 {
        bot.move_to(vec![url.clone()]);
        // The whole replay does not fit into one connection, but a load of 100 symbols does.
        bot.seen().events_left = Some(110 * minutes);
        until("the connection to be used up", || {
            let seen = bot.seen();
            seen.events_left == Some(0) || seen.records.len() == 120 * minutes
        })
        .await;
    }
    agrees(&rig, &bot, minute("05T00:00")).await;
    assert_eq!(bot.seen().connections, 2);
}

#[tokio::test]
async fn an_id_of_other_symbols_replays_everything() {
    let rig = Rig::binance(&[BTC, ETH], START).await;
    let daemon = rig.start_and_settle().await;
    let narrow = follow(&daemon, &format!("symbols=BTCUSDT&{SINCE}")).await;
    get_a_fresh_id(&rig, &narrow).await;

    let wide = Bot::follow(vec![], "symbols=BTCUSDT,ETHUSDT");
    wide.seen().last_id = narrow.seen().last_id.clone();
    wide.move_to(vec![daemon.url().await]);
    agrees(&rig, &wide, minute("05T00:00")).await;
    assert_eq!(wide.minute_event(minute("05T00:00")).await, json!([]));
}

#[tokio::test]
async fn a_resume_withdraws_what_other_members_or_a_forget_have_removed() {
    let mut rig = Rig::binance(&[BTC, ETH, "SOLUSDT"], START).await;
    for symbol in [ETH, "SOLUSDT"] {
        rig.exchange.market().remove(symbol, span("05T00:05", "05T00:08"));
    }
    let composite =
        |members| format!("[[composites]]\nsymbol = 'MIX'\nmembers = ['{ETH}', '{members}']");
    rig.extra_config = composite(BTC);
    // Once its recent bars are forgotten, this symbol has only bars that are beyond the reach.
    let old = [span("01T00:00", "01T00:05"), span("04T23:55", "05T00:05")];
    write_file(&rig, &old.map(|span| market_bars(&rig, span)).concat());
    succeed(&rig, "import", "bars.csv --symbol OLD").await;
    let mut daemon = rig.start_and_settle().await;
    let since = minute("04T23:56");
    let bot = follow(&daemon, &format!("since={since}")).await;
    get_a_fresh_id(&rig, &bot).await;
    let key = ("MIX".to_owned(), minute("05T00:06"));
    assert!(agrees(&rig, &bot, since).await.contains_key(&key));

    bot.move_to(vec![]);
    assert!(daemon.terminate().await.success());
    succeed(&rig, "forget", "--yes --symbol OLD --from 2025-03-04").await;
    rig.extra_config = composite("SOLUSDT");
    let daemon = rig.start_and_settle().await;
    daemon.metric_reaches("vwapd_rows_written_total{feed=\"composites\"}", 1.0).await;
    bot.move_to(vec![daemon.url().await]);
    assert!(!agrees(&rig, &bot, since).await.contains_key(&key));
}

#[tokio::test]
async fn a_resume_brings_the_past_of_a_new_composite_that_is_not_yet_stored() {
    let mut rig = Rig::binance(&[BTC, ETH], "2025-03-05T04:00:05Z").await;
    let mut daemon = rig.start_and_settle().await;
    // A resume always repeats the last three hours of a composite, so the client starts earlier.
    let since = minute("05T00:00");
    let bot = follow(&daemon, &format!("since={since}")).await;
    get_a_fresh_id(&rig, &bot).await;
    bot.move_to(vec![]);
    assert!(daemon.terminate().await.success());

    rig.extra_config = format!("[[composites]]\nsymbol = 'MIX'\nmembers = ['{BTC}', '{ETH}']");
    let config = std::fs::read_to_string(rig.write_config()).unwrap();
    let composites = Config::from_toml(&config).unwrap().composites;
    // While the test has the lease, the daemon cannot store the composite.
    let store = open(&rig.database_url);
    let lease = store.try_lead(&composites_lock_key(&composites)).await.unwrap().unwrap();
    let daemon = rig.start_and_settle().await;
    bot.move_to(vec![daemon.url().await]);
    get_a_fresh_id(&rig, &bot).await;
    drop(lease);
    daemon.metric_reaches("vwapd_rows_written_total{feed=\"composites\"}", 1.0).await;
    assert!(agrees(&rig, &bot, since).await.contains_key(&("MIX".to_owned(), since)));
}

#[tokio::test]
async fn a_replay_from_the_limit_of_the_reach_can_be_resumed() {
    let rig = Rig::binance(&[BTC], START).await;
    let daemon = rig.start_and_settle().await;
    let bot = Bot::follow(vec![], "since=2025-03-02T00:20Z");
    bot.move_to(vec![daemon.url().await]);
    bot.seen().events_left = Some(3);
    until("the first events", || bot.seen().events_left == Some(0)).await;
    rig.advance_and_settle(2).await;
    bot.move_to(vec![daemon.url().await]);
    agrees(&rig, &bot, minute("04T00:00")).await;
}

#[tokio::test]
async fn an_old_stored_symbol_does_not_make_a_resume_replay_the_others() {
    let rig = Rig::binance(&[BTC], START).await;
    write_file(&rig, &market_bars(&rig, span("01T00:00", "01T00:05")));
    succeed(&rig, "import", "bars.csv --symbol OLD").await;
    let daemon = rig.start_and_settle().await;
    let bot = Bot::follow(vec![], "");
    bot.move_to(vec![daemon.url().await]);
    bot.seen().events_left = Some(1);
    until("the first event", || bot.seen().events_left == Some(0)).await;
    bot.move_to(vec![daemon.url().await]);
    bot.minute_event(minute("05T00:19")).await;
    assert_eq!(bot.seen().records.len(), 2);
}
