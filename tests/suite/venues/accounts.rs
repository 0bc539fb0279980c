//! A stock account's one connection.

use super::cast;
use super::connect::{assert_says, run};
use crate::store::relay::{Flow, Relay};
use crate::support::database::{Database, on_every_database, on_every_server, open};
use crate::support::exchange::{Rig, time};
use crate::support::process::{eventually, until};

const VENDORS: [&str; 2] = ["alpaca", "massive"];
const NOW: &str = "2025-03-03T05:20:50Z";

#[test]
fn shards_and_second_feeds_are_refused_on_an_account_with_one_connection() {
    cast::for_each(VENDORS, async |venue| {
        let mut rig = cast::synthetic_rig(venue, time(NOW)).await;
        let refusal = ["needs 2 connections", "account_connections"];
        for command in ["check", "run"] {
            assert_says(&run(&rig, command, "--shard 0/2").await, 78, &refusal);
        }
        assert_says(&run(&rig, "backfill", "--from 2025-03-03 --shard 0/2").await, 0, &[]);

        let Rig { ws_url, rest_url, .. } = &rig;
        let second = format!(
            "[[feeds]]\nvenue = {venue:?}\nsymbols = ['X']\nws_url = {ws_url:?}\nrest_url = {rest_url:?}\n"
        );
        rig.extra_config = second.clone();
        assert_says(&run(&rig, "check", "").await, 78, &refusal);
        rig.extra_config = format!("account_connections = 2\n{second}");
        assert_says(&run(&rig, "check", "").await, 0, &[]);
        std::fs::write(rig.folder.path().join("key"), "another account's").unwrap();
        rig.extra_config = format!("{second}key_file = {:?}", rig.folder.path().join("key"));
        assert_says(&run(&rig, "check", "").await, 0, &[]);
        assert!(rig.exchange.handshakes().is_empty());
    });
}

on_every_database!(a_check_leaves_a_running_daemon_its_connection);
async fn a_check_leaves_a_running_daemon_its_connection(database: Database) {
    let mut rig = cast::synthetic_rig("massive", time(NOW)).await;
    rig.database_url = database.url.clone();
    let mut daemon = rig.start_and_settle().await;
    // As when a new config is tried before a reload.
    rig.symbols.pop();
    assert_says(&run(&rig, "check", "--connect").await, 0, &["stream - a daemon", "REST ok"]);
    assert_says(&run(&rig, "check", "--connect --for 1m").await, 1, &["stream FAILED a daemon"]);
    assert_eq!(rig.exchange.handshakes().len(), 1);
    assert_says(&run(&rig, "check", "--connect --take-connection").await, 0, &["stream ok"]);
    assert!(daemon.terminate().await.success());
    // The server frees the lock a moment after the daemon has gone.
    let store = open(&database.url);
    let is_free = async || (store.has_leader().await == Ok(false)).then_some(()).ok_or("it is led");
    eventually(is_free).await;
    assert_says(&run(&rig, "check", "--connect").await, 0, &["stream ok"]);
}

on_every_server!(a_leader_without_its_database_gives_up_the_connection);
async fn a_leader_without_its_database_gives_up_the_connection(database: Database) {
    let mut rig = cast::synthetic_rig("alpaca", time(NOW)).await;
    let relay = Relay::new(&database.url).await;
    rig.database_url = relay.url.clone();
    let leader = rig.start_and_settle().await;
    let is_streaming = |rig: &Rig| !rig.exchange.subscriptions().is_empty();

    relay.set(Flow::Stalled);
    until("the connection to close", || !is_streaming(&rig)).await;
    relay.set(Flow::Open);
    rig.subscribed().await;
    rig.advance_and_settle(2).await;

    rig.database_url = database.url.clone();
    let standby = rig.start();
    standby.logs("standby").await;
    relay.set(Flow::Stalled);
    standby.logs("connected").await;
    rig.subscribed().await;
    rig.advance_and_settle(2).await;
    assert!(leader.log().contains("giving up the account's connection"));
    assert!(!standby.log().contains("an account has one connection"));
}
