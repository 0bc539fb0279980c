//! Receivers and daemons that fail.

use std::time::Duration;

use super::receiver::{Receiver, Reply, TOKEN};
use super::{BTC, ETH, MIDNIGHT, compare, receives, rig, rig_on, table, without_repeats};
use crate::support::database::{Database, on_every_database};
use crate::support::process::{eventually, until};

#[tokio::test]
async fn an_event_is_repeated_with_its_id_until_it_is_accepted() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    let elsewhere = Receiver::start().await;
    rig.extra_config = table(&receiver, &format!("max_age = '2h'\nsymbols = ['{BTC}']"));
    receiver.script().next.extend([
        Reply::Header(429, "retry-after", "3".into()),
        Reply::Header(307, "location", elsewhere.url.clone()),
        Reply::Accept,
        Reply::Status(503),
        Reply::Accept,
        Reply::Hang,
    ]);
    let daemon = rig.start_and_settle().await;
    eventually(async || compare(&rig, &receiver.accepted(), BTC, MIDNIGHT)).await;

    let posts = receiver.posts();
    assert!(posts[1].at - posts[0].at >= Duration::from_secs(3));
    for pair in posts.windows(2) {
        assert_eq!(pair[0].headers["webhook-id"], pair[0].json["id"].as_str().unwrap());
        assert_eq!(pair[0].json["id"] != pair[1].json["id"], pair[0].is_accepted);
    }
    assert!(elsewhere.posts().is_empty());
    assert_eq!(daemon.metric("vwapd_webhook_failures_total").await, 4.0);
    assert!(daemon.log().contains("503") && !daemon.log().contains(TOKEN));
}

#[tokio::test]
async fn a_dead_receiver_or_a_refused_symbol_holds_up_nothing_else() {
    let mut rig = rig().await;
    let dead = Receiver::start().await;
    let picky = Receiver::start().await;
    dead.script().usual = Reply::Hang;
    picky.script().refused_symbol = Some(BTC);
    rig.extra_config = table(&dead, "max_age = '2h'") + &table(&picky, "max_age = '2h'");
    let daemon = rig.start_and_settle().await;
    rig.advance_and_settle(5).await;
    eventually(async || compare(&rig, &picky.accepted(), ETH, MIDNIGHT)).await;
    daemon.metric_reaches(r#"vwapd_webhook_backlog{webhook="webhook-1"}"#, 40.0).await;
    assert!(dead.accepted().is_empty());
    picky.script().refused_symbol = None;
    receives(&rig, &picky, MIDNIGHT).await;
}

#[tokio::test]
async fn events_that_grow_too_old_in_the_queue_are_dropped_and_counted() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    receiver.script().usual = Reply::Status(500);
    rig.extra_config = table(&receiver, "");
    let daemon = rig.start_and_settle().await;
    daemon.metric_reaches("vwapd_webhook_failing", 1.0).await;
    rig.advance_and_settle(9).await;
    // A round has one request for each symbol, so a third is of a round that knows the new time.
    let posts = receiver.posts().len();
    until("a new round", || receiver.posts().len() > posts + 2).await;
    receiver.script().usual = Reply::Accept;
    receives(&rig, &receiver, rig.exchange.minute() - 5).await;
    let expired = daemon.metric(r#"outcome="expired""#).await;
    assert!(expired > 0.0);
    assert_eq!(
        expired + receiver.accepted().len() as f64,
        daemon.metric(r#"outcome="queued""#).await
    );
}

on_every_database!(a_standby_delivers_what_a_killed_daemon_has_queued);

async fn a_standby_delivers_what_a_killed_daemon_has_queued(database: Database) {
    let mut rig = rig_on(&database).await;
    let receiver = Receiver::start().await;
    receiver.script().next.extend(vec![Reply::Accept; 7]);
    receiver.script().usual = Reply::Hang;
    rig.extra_config = table(&receiver, "max_age = '2h'");
    let mut leader = rig.start_and_settle().await;
    until("a request to hang", || receiver.posts().len() > 7).await;
    let standby = rig.start();
    standby.logs("standby").await;
    assert_eq!(standby.metric("vwapd_webhook_active").await, 0.0);

    leader.kill();
    receiver.script().usual = Reply::Accept;
    rig.exchange.advance(4).await;
    eventually(async || {
        let events = without_repeats(receiver.accepted());
        [BTC, ETH].iter().try_for_each(|symbol| compare(&rig, &events, symbol, MIDNIGHT))
    })
    .await;
    let accepted = receiver.accepted();
    assert!(accepted.len() <= without_repeats(accepted.clone()).len() + 2);
}
