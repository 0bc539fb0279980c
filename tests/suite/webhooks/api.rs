//! The same events in the API.

use serde_json::Value;

use super::receiver::Receiver;
use super::{BTC, MIDNIGHT, receives, rig, table};
use crate::api::browser::{Browser, browser_turn};
use crate::support::process::PATIENCE;

#[tokio::test]
async fn the_stream_and_the_list_have_the_events_of_two_webhooks_once() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    let other = Receiver::start().await;
    rig.extra_config = table(&receiver, "max_age = '2h'") + &table(&other, "max_age = '2h'");
    let daemon = rig.start_and_settle().await;
    let client = vwapd::internal::net::http_client().unwrap().no_proxy().timeout(PATIENCE);
    let url = format!("{}/api/v1/events?symbol={BTC}&rows=false", daemon.url().await);
    let mut stream = client.build().unwrap().get(url).send().await.unwrap();
    let from = rig.exchange.minute().to_string();
    rig.advance_and_settle(8).await;
    receives(&rig, &receiver, MIDNIGHT).await;

    let mut sent = receiver.accepted();
    sent.retain(|it| it["symbol"] == BTC && it["time"].as_str() >= Some(&from));
    assert!(sent.len() > 3);
    let (_, list) = daemon.get(&format!("/api/v1/crossings?symbol={BTC}&from={from}")).await;
    assert_eq!(
        serde_json::from_str::<Value>(&list).unwrap()["crossings"],
        Value::from(sent.clone())
    );

    let mut text = String::new();
    let mut streamed = Vec::<Value>::new();
    while streamed.len() < sent.len() {
        text += std::str::from_utf8(&stream.chunk().await.unwrap().unwrap()).unwrap();
        let whole = text.split_inclusive("\n\n").filter(|it| it.ends_with("\n\n"));
        let data = whole.filter_map(|it| it.strip_prefix("event: crossing\ndata: "));
        streamed = data.map(|it| serde_json::from_str(it).unwrap()).collect();
        // The backfill's crossings are announced after their commit, so perhaps to this stream.
        streamed.retain(|it| it["time"].as_str() >= Some(&from));
    }
    assert_eq!(streamed, sent);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_marks_each_event_on_the_chart() {
    let _turn = browser_turn().await;
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    rig.extra_config = table(&receiver, "max_age = '2h'");
    let daemon = rig.start_and_settle().await;
    receives(&rig, &receiver, MIDNIGHT).await;
    let mut browser = Browser::open(&format!("{}/#symbol={BTC}", daemon.url().await)).await;
    for direction in ["up", "down"] {
        let is_it = |it: &&Value| it["symbol"] == BTC && it["direction"] == direction;
        let count = receiver.accepted().iter().filter(is_it).count();
        let trace = format!("$('#chart').data?.find(it => it.name === 'crossings-{direction}')");
        browser.until(&format!("{trace}?.x.length === {count}")).await;
    }
    assert_eq!(browser.errors, [""; 0]);
}
