//! Faults made on purpose, to show that each check of a world can fail.

use std::time::Duration;

use super::market::{MIDNIGHT, Venue, revised};
use super::world::World;
use crate::support::database::Kind;
use crate::support::process::PATIENCE;

/// A settled world with a closed session, whose checks give up soon.
async fn world() -> World {
    let mut world = World::new(Kind::Sqlite, 1, &[Venue::Dense], MIDNIGHT - 2).await;
    world.settings.max_age = Some(20);
    world.start().await;
    world.advance(6).await;
    world.settle().await;
    world.patience = Duration::from_secs(2);
    world
}

async fn notices(world: &mut World, sign: &str) {
    let fault = world.try_settle().await.expect_err(sign);
    assert!(fault.contains(sign), "{fault}");
}

#[tokio::test]
async fn the_checks_notice_each_kind_of_damage_to_the_tables() {
    let closed = "symbol = 'BTCUSDT' AND indicator_type = 'rolling_vwap_5' AND calculation_timestamp < '2025-03-05'";
    let open =
        "symbol = 'BTCUSDT' AND indicator_type = 'vwap' AND calculation_timestamp >= '2025-03-05'";
    let mut world = world().await;
    world.database.query("CREATE TABLE kept AS SELECT * FROM daily_indicators").await;
    let set_vwap = |factor| {
        format!(
            "UPDATE daily_indicators SET value_data = json_set(value_data, '$.vwap', (value_data ->> 'vwap') * {factor}) WHERE {closed}"
        )
    };
    for (damage, sign) in [
        (set_vwap("1.000001"), "is complete, but"),
        (set_vwap("1.000000000001"), "has become"),
        (format!("DELETE FROM daily_indicators WHERE {closed}"), "is gone"),
        (format!("DELETE FROM daily_indicators WHERE {open}"), "is not complete through"),
        (
            "DELETE FROM daily_indicators WHERE calculation_timestamp < '2025-03-05'".into(),
            "has no row",
        ),
    ] {
        world.database.query(&damage).await;
        notices(&mut world, sign).await;
        world
            .database
            .query("DELETE FROM daily_indicators; INSERT INTO daily_indicators SELECT * FROM kept")
            .await;
    }
    world.settle().await;
    world.database.query("UPDATE vwapd_candles SET volume = volume + 1").await;
    notices(&mut world, "/api/v1/series").await;
}

#[tokio::test]
async fn the_checks_notice_a_lost_event_and_a_false_one() {
    let mut world = world().await;
    let posts = std::mem::take(&mut world.receiver.script().posts);
    notices(&mut world, "is lost").await;
    let mut forged = posts[0].clone();
    forged.json["close"] = 1.into();
    world.receiver.script().posts = posts.into_iter().chain([forged]).collect();
    notices(&mut world, "is no crossing").await;
}

#[tokio::test]
async fn the_checks_notice_a_daemon_that_never_rests() {
    let world = world().await;
    let disturb = async {
        loop {
            world.database.query("INSERT OR IGNORE INTO vwapd_rebuilds VALUES ('BTCUSDT', '2025-03-05T00:00:00Z')").await;
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::select! {
        outcome = world.comes_to_rest() => assert!(outcome.unwrap_err().contains("not idle")),
        never = disturb => never,
    }
}

#[tokio::test]
async fn the_checks_notice_a_subscriber_that_lacks_a_record_or_has_an_old_one() {
    let mut world = world().await;
    world.subscribe(MIDNIGHT);
    world.patience = PATIENCE;
    world.check_stream().await.unwrap();
    world.patience = Duration::ZERO;
    let seen = |world: &World| world.subscriber.as_ref().unwrap().bot.seen().records.clone();
    let mut lacking = seen(&world);
    lacking.pop_last();
    let mut old = seen(&world);
    old.first_entry().unwrap().get_mut()["vwap"] = 1.into();
    for (records, sign) in [(lacking, "the stream has null"), (old, "\"vwap\":1,")] {
        world.subscriber.as_ref().unwrap().bot.seen().records = records;
        assert!(world.check_stream().await.unwrap_err().contains(sign));
    }
}

#[tokio::test]
async fn the_checks_notice_an_export_that_differs_from_what_was_published() {
    let mut world = world().await;
    world.patience = PATIENCE;
    world.record_publications().await;
    world.advance(1).await;
    world.settle().await;
    let bar = revised(world.truth["BTCUSDT"][&(world.now() - 2)]);
    world.stream_correction("BTCUSDT", bar).await;
    world.settle().await;
    world.check_exports().await.unwrap();
    for (damage, sign) in [
        ("DELETE FROM vwapd_revisions", "as seen, the export has"),
        ("UPDATE vwapd_candles SET volume = volume + 1", "unlike"),
    ] {
        world.database.query(damage).await;
        assert!(world.check_exports().await.unwrap_err().contains(sign));
    }
}
