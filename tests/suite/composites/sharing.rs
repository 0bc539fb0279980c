//! Members that other daemons lead, and the composite's standby.

use vwapd::internal::config::Shard;
use vwapd::internal::mock::symbol_names;
use vwapd_core::market::Span;

use super::{Pair, json, lacks};
use crate::support::database::{Database, on_every_database};
use crate::support::exchange::{Rig, time};
use crate::support::process::Process;
use crate::venues::cast;

const NOW: &str = "2025-03-03T00:20:10Z";

on_every_database!(
    one_shard_leads_it_and_the_other_takes_over,
    a_silent_member_counts_only_while_its_daemon_lives
);

async fn one_shard_leads_it_and_the_other_takes_over(database: Database) {
    let rig = async |index| {
        let name = symbol_names(20).into_iter().find(|name| Shard { index, count: 2 }.holds(name));
        Rig::binance(&[name.unwrap()], NOW).await
    };
    let pair = Pair::with(&database, rig(0).await, rig(1).await);
    let start = |shard: &str| Process::spawn(pair.rig.command("run").args(["--shard", shard]));
    let mut leader = start("0/2");
    leader.logs("leading the composites").await;
    let standby = start("1/2");
    standby.logs("another daemon leads the composites").await;
    tokio::join!(pair.rig.subscribed(), pair.other.subscribed());
    pair.advance(2).await;
    let row = pair.settled().await;
    let series = json(&standby, "/api/v1/series?symbol=BTC").await;
    assert_eq!(
        series["points"].as_array().unwrap().last().unwrap()["vwap"],
        row.value_data["vwap"]
    );

    // The dead shard's member keeps a row that says complete.
    leader.kill();
    pair.other.exchange.advance(4).await;
    pair.settled_on(pair.day(0), &[&pair.members[0]]).await;
    pair.rig.newest_row(&pair.members[0], |row| row.complete).await;

    pair.rig.exchange.advance(4).await;
    let restarted = start("0/2");
    restarted.logs("another daemon leads the composites").await;
    pair.settled().await;
}

async fn a_silent_member_counts_only_while_its_daemon_lives(database: Database) {
    let sparse = cast::synthetic_rig("hyperliquid", time(NOW)).await;
    let mut pair = Pair::with(&database, Rig::binance(&["BTCUSDT"], NOW).await, sparse);
    let exchange = &pair.other.exchange;
    let now = pair.other.exchange.minute();
    exchange.market().remove(&pair.other.symbols[0], Span::new(now + 1, now + 100));
    // Its daemon knows of no composite, and the composite's daemon cannot reach its venue.
    let mut members_daemon = pair.other.start();
    pair.other.subscribed().await;
    pair.other.ws_url = "ws://127.0.0.1:1".into();
    pair.other.rest_url = "http://127.0.0.1:1".into();
    pair.configure("");
    cast::with_heartbeats(&pair.other.exchange, async {
        let daemon = pair.start().await;
        for _ in 0..4 {
            pair.advance(1).await;
            pair.settled().await;
        }
        let store = database.store().await;
        let silent =
            store.marked_minutes(&[pair.members[1].as_str().into()], Span::single(now + 3)).await;
        assert_eq!(silent.unwrap().quiet, [], "the venue has been asked already");
        assert_eq!(json(&daemon, "/api/v1/series?symbol=BTC").await["complete"], true);

        members_daemon.kill();
        pair.advance(4).await;
        pair.row(pair.day(0), |row| lacks(row, &[&pair.members[1]])).await;
    })
    .await;
}
