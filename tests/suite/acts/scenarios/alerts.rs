//! Events that meet an outage.

use super::*;
use crate::acts::events::minute_of;

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn events_that_a_postgres_replica_lacks_come_before_the_later_ones() {
    let mut world = World::new(Kind::Postgres, 1, &[Venue::Dense], MIDNIGHT + 100).await;
    world.settings.max_age = Some(20);
    world.start_and_settle().await;
    world.freeze_replica().await;
    world.set_receiver_down(true);
    world.advance(6).await;
    world.settle().await;
    world.fail_over().await;
    world.advance(6).await;
    // A request that was under way has failed by now, and the next needs the database.
    world.daemon().logs("cannot use the database").await;
    let known = world.receiver.accepted().len();
    world.set_receiver_down(false);
    world.reconnect();
    world.settle().await;
    for symbol in [BTC, ETH, SOL] {
        let mut events = world.receiver.accepted().split_off(known);
        events.retain(|event| event["symbol"] == symbol && event["indicator_type"] == "vwap");
        events.retain(|event| minute_of(event) >= MIDNIGHT + 100);
        assert!(events.len() > 1 && events.is_sorted_by_key(minute_of), "{events:?}");
    }
}

async fn some_event_expires(world: &World) {
    let expired = "SELECT CAST(count(*) AS text) FROM vwapd_crossings WHERE state = 'expired'";
    eventually(async || {
        (world.database.value(expired).await != "0").then_some(()).ok_or("none has expired")
    })
    .await;
}

#[tokio::test]
async fn raising_max_age_saves_the_events_that_wait_for_a_receiver() {
    let mut world = binance(MIDNIGHT + 100).await;
    world.settings.max_age = Some(1);
    world.start_and_settle().await;
    world.set_receiver_down(true);
    for _ in 0..6 {
        world.advance(1).await;
        world.settle().await;
    }
    some_event_expires(&world).await;
    // A minute and more passes on the host's clock too.
    world.database.query("UPDATE vwapd_crossings SET expires_at = expires_at - 90").await;
    world.reload(Settings { max_age: Some(20), ..world.settings.clone() }).await;
    world.set_receiver_down(false);
    world.settle().await;
}

#[tokio::test]
async fn events_that_expire_under_a_lowered_max_age_return_when_it_is_raised() {
    // The events are found under 120 minutes, and the raised age is shorter than that or the same.
    for raised in [20, 120] {
        let mut world = binance(MIDNIGHT + 100).await;
        world.settings.max_age = Some(120);
        world.start_and_settle().await;
        world.set_receiver_down(true);
        world.advance(6).await;
        world.settle().await;
        world.reload(Settings { max_age: Some(1), ..world.settings.clone() }).await;
        some_event_expires(&world).await;
        world.reload(Settings { max_age: Some(raised), ..world.settings.clone() }).await;
        world.set_receiver_down(false);
        world.settle().await;
    }
}

#[tokio::test]
async fn crossings_behind_an_old_gap_come_although_later_ones_have_been_sent() {
    let mut world = binance(MIDNIGHT - 10).await;
    world.settings.max_age = Some(120);
    world.start_and_settle().await;
    world.set_rest_down(true);
    world.lose_bars(BTC, 2).await;
    world.advance(60).await;
    let is_of_new_session =
        |event: &serde_json::Value| event["symbol"] == BTC && minute_of(event) > MIDNIGHT + 40;
    until("the new session's events", || world.receiver.accepted().iter().any(is_of_new_session))
        .await;
    world.set_rest_down(false);
    world.settle().await;
}

#[tokio::test]
async fn a_webhook_that_is_added_gets_the_young_crossings_of_a_finished_session() {
    let mut world = binance(MIDNIGHT - 5).await;
    world.start().await;
    world.advance(50).await;
    world.settle().await;
    world.reload(Settings { max_age: Some(120), ..Settings::default() }).await;
    world.settle().await;
}

#[tokio::test]
async fn a_watched_window_is_full_for_the_first_bars_after_a_night() {
    let mut world = binance(MIDNIGHT + 8).await;
    for symbol in [BTC, ETH, SOL] {
        world.remove_bars(symbol, Span::new(MIDNIGHT - 200, MIDNIGHT));
    }
    world.settings.max_age = Some(20);
    world.start_and_settle().await;
    let is_early = |event: &serde_json::Value| {
        event["indicator_type"] == "rolling_vwap_5" && minute_of(event) < MIDNIGHT + 5
    };
    assert!(world.receiver.accepted().iter().any(is_early));
}
