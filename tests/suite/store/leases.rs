//! One writer for each feed.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use vwapd::internal::store::{Lease, Store, StoreError};

use super::fixtures::*;
use super::relay::{Flow, Relay};
use crate::support::database::{Database, Kind, PrivateServer, on_every_database, open};
use crate::support::process::{eventually, until};

on_every_database!(
    a_feed_has_one_leader_until_it_lets_go,
    two_writes_at_once_under_one_lease_both_commit
);

pub async fn lead(store: &dyn Store, feed: &str) -> Arc<dyn Lease> {
    eventually(async || {
        store.try_lead(feed).await.map_err(|e| e.to_string())?.ok_or("another leads".to_owned())
    })
    .await
}

async fn a_feed_has_one_leader_until_it_lets_go(database: Database) {
    let first = database.store().await;
    let second = database.store().await;
    let lease = first.try_lead("it's a feed").await.unwrap().expect("nobody leads yet");
    assert!(second.try_lead("it's a feed").await.unwrap().is_none());
    assert!(second.try_lead("another feed").await.unwrap().is_some());
    first.write(&batch([row("A", 0, 1.0)], []), Some(&*lease)).await.unwrap();
    drop(lease);
    let lease = lead(&*second, "it's a feed").await;
    second.write(&batch([row("A", 1, 2.0)], []), Some(&*lease)).await.unwrap();
    assert_eq!(values(&*first, "A").await, [(1, 2.0)]);
}

/// As the live writer's and the audit's may be.
async fn two_writes_at_once_under_one_lease_both_commit(database: Database) {
    let store = database.store().await;
    let lease = lead(&*store, "feed").await;
    let write = async |symbol: &str| {
        for minute in 0..10 {
            store.write(&batch([row(symbol, minute, 1.0)], []), Some(&*lease)).await.unwrap();
        }
        assert_eq!(values(&*store, symbol).await, [(9, 1.0)]);
    };
    tokio::join!(write("A"), write("B"));
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn timescale_deposes_a_leader_that_is_cut_off_in_the_middle_of_a_write() {
    let database = Database::new(Kind::Timescale).await;
    let standby = database.store().await;
    let relay = Relay::new(&database.url).await;
    let leader = open(&relay.url);
    let lease = lead(&*leader, "feed").await;
    assert!(standby.try_lead("feed").await.unwrap().is_none());

    relay.set(Flow::StallsInCopy);
    let late = batch([row("A", 9, 1.0)], [bar("A", 9, 1.0)]);
    let take_over = async {
        relay.flow.subscribe().wait_for(|flow| *flow == Flow::Stalled).await.unwrap();
        let lease = lead(&*standby, "feed").await;
        standby.write(&batch([row("A", 1, 2.0)], []), Some(&*lease)).await.unwrap();
        relay.set(Flow::Open);
        lease
    };
    let (stalled, _new_lease) = tokio::join!(leader.write(&late, Some(&*lease)), take_over);
    assert!(matches!(stalled, Err(StoreError::Unavailable(_))), "{stalled:?}");

    until("the old leader to know", || lease.deposed().now_or_never().is_some()).await;
    assert_eq!(leader.write(&late, Some(&*lease)).await, Err(StoreError::Deposed));
    assert_eq!(values(&*standby, "A").await, [(1, 2.0)]);
    assert_eq!(bars(&*standby, &symbols(&["A"]), ALL_TIME).await, []);
}

#[tokio::test]
#[ignore = "needs TEST_SERVER"]
async fn a_restart_of_timescale_loses_no_row_and_deposes_nobody_on_a_private_server() {
    let server = PrivateServer::new().await;
    let leader = open(&server.url);
    let standby = open(&server.url);
    server.stop().await;
    let down = leader.migrate().await;
    assert!(
        matches!(&down, Err(StoreError::Unavailable(why)) if why.contains("refused")),
        "{down:?}"
    );
    server.start().await;
    leader.migrate().await.unwrap();
    let lease = lead(&*leader, "feed").await;
    assert!(standby.try_lead("feed").await.unwrap().is_none());

    let write =
        async |offset| leader.write(&batch([row("A", offset, 1.0)], []), Some(&*lease)).await;
    let restart = async {
        write(0).await.unwrap();
        server.crash().await;
        assert!(matches!(write(DAY).await, Err(StoreError::Unavailable(_))));
        server.start().await;
        // Longer than a standby waits.
        tokio::time::sleep(Duration::from_secs(6)).await;
        write(DAY).await.unwrap();
    };
    tokio::select! {
        () = restart => {}
        _ = lead(&*standby, "feed") => panic!("the standby took over"),
        () = lease.deposed() => panic!("the leader was deposed"),
    }
    assert_eq!(values(&*standby, "A").await, [(0, 1.0), (DAY, 1.0)]);
}
