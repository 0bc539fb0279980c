//! Which crossings are sent.

use vwapd::internal::mock::RestFault;
use vwapd_core::market::Span;

use super::receiver::{Receiver, TOKEN};
use super::{BTC, ETH, MIDNIGHT, compare, crossings, receives, rig, rig_on, table};
use crate::support::database::{Database, on_every_database};
use crate::support::process::eventually;

on_every_database!(each_crossing_comes_once_through_a_restart_and_a_correction);

async fn each_crossing_comes_once_through_a_restart_and_a_correction(database: Database) {
    let mut rig = rig_on(&database).await;
    let receiver = Receiver::start().await;
    rig.extra_config = table(&receiver, "max_age = '2h'");
    let mut daemon = rig.start_and_settle().await;
    rig.advance_and_settle(6).await;
    receives(&rig, &receiver, MIDNIGHT).await;
    let count = receiver.accepted().len() as f64;
    daemon.metric_reaches(r#"outcome="queued""#, count).await;
    assert_eq!(daemon.metric(r#"outcome="queued""#).await, count);
    assert!(!(daemon.get("/metrics").await.1 + &daemon.log()).contains(TOKEN));

    assert!(daemon.terminate().await.success());
    rig.exchange.advance(3).await;
    let _daemon = rig.start_and_settle().await;
    // A new open changes no value, but the bar is so old that the symbol is rebuilt.
    let mut bar = rig.exchange.market().candle(BTC, MIDNIGHT + 2).unwrap();
    bar.open = bar.high;
    rig.exchange.market().set(BTC, bar);
    rig.exchange.push(BTC, bar).await;
    rig.advance_and_settle(4).await;
    receives(&rig, &receiver, MIDNIGHT).await;
}

#[tokio::test]
async fn a_first_start_sends_nothing_older_than_max_age_and_counts_the_rest() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    rig.extra_config = table(&receiver, "");
    let daemon = rig.start_and_settle().await;
    let young = rig.exchange.minute() - 5;
    receives(&rig, &receiver, young).await;
    let count = |from| crossings(&rig, BTC, from).len() + crossings(&rig, ETH, from).len();
    assert_eq!(
        daemon.metric(r#"outcome="too_old",webhook"#).await,
        (count(MIDNIGHT) - count(young)) as f64
    );
}

#[tokio::test]
async fn crossings_in_and_after_a_gap_wait_until_it_is_filled() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    rig.extra_config = table(&receiver, "max_age = '2h'");
    let _daemon = rig.start_and_settle().await;
    receives(&rig, &receiver, MIDNIGHT).await;
    let of_btc = || receiver.accepted().iter().filter(|event| event["symbol"] == BTC).count();
    let before = of_btc();

    rig.exchange.faults().spoil_rest(BTC, usize::MAX, RestFault::Reset);
    rig.exchange.faults().silent_symbols.insert(BTC.into());
    rig.exchange.advance(2).await;
    rig.exchange.faults().silent_symbols.clear();
    rig.exchange.advance(6).await;
    let newest = (rig.exchange.minute() - 1).start();
    rig.newest_row(BTC, |row| row.time == newest).await;
    eventually(async || compare(&rig, &receiver.accepted(), ETH, MIDNIGHT)).await;
    assert_eq!(of_btc(), before);

    rig.exchange.faults().clear();
    receives(&rig, &receiver, MIDNIGHT).await;
    assert!(of_btc() > before);
}

#[tokio::test]
async fn a_reload_adds_a_webhook_with_its_symbols_and_cooldown() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    let daemon = rig.start_and_settle().await;
    assert!(!daemon.get("/metrics").await.1.contains("vwapd_webhook"));
    rig.extra_config = table(&receiver, "max_age = '2h'\nsymbols = ['eth*']\ncooldown = '10m'");
    rig.write_config();
    daemon.signal("HUP");

    let mut expected = vec![];
    let minutes = Span::new(MIDNIGHT, rig.exchange.minute());
    for ((time, level, ..), _) in crossings(&rig, ETH, MIDNIGHT) {
        let minute = minutes.minutes().find(|it| it.to_string() == time).unwrap();
        if expected.iter().all(|&(at, other)| other != level || minute - at >= 10) {
            expected.push((minute, level));
        }
    }
    let expected =
        Vec::from_iter(expected.iter().map(|(at, level)| format!(r#""{ETH}" "{at}" "{level}""#)));
    eventually(async || {
        let describe =
            |it: &serde_json::Value| format!("{} {} {}", it["symbol"], it["time"], it["level"]);
        let sent = Vec::from_iter(receiver.accepted().iter().map(describe));
        (sent == expected).then_some(()).ok_or(format!("{sent:?} is not {expected:?}"))
    })
    .await;
}
