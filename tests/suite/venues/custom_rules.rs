//! `vwapd check --connect` as the conformance test of a bridge, and the errors behind it.

use serde_json::{Value, json};
use vwapd::internal::mock::{HttpReply, RestFault};
use vwapd::internal::venue::{RestError, VenueEvent};
use vwapd_core::market::{Minute, Span};

use super::connect::{assert_says, check, host_time};
use super::custom::{bar_message, rig_at};
use super::dialects::{Bridge, KEY};
use super::proof::{assert_both_say, prove};
use super::transcript::{Transcript, decode, query, venue};
use crate::support::exchange::time;
use crate::support::process::until;

const NOW: &str = "2025-03-03T15:00:40Z";

/// A bar of 00:01 with some of its fields replaced.
fn bar(changes: &Value) -> Value {
    let mut bar = json!({
        "type": "bar", "symbol": "A/B", "time": "2025-01-01T00:01:00Z",
        "open": 2, "high": "4", "low": 1.0, "close": 3, "volume": 5,
    });
    bar.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    bar
}

/// Decodes a reply to a query for 00:00 to 00:05, and gives the covered minutes and the next cursor.
fn page(reply: &Value) -> Result<(usize, i64, i64, Option<String>), RestError> {
    let query = query("A", time("2025-01-01T00:00:00Z"), 5);
    let page = decode("custom", &query, 200, &reply.to_string())?;
    let Span { start, end } = page.covered.unwrap();
    Ok((page.items.len(), start - query.span.start, end - query.span.start, page.next))
}

#[test]
fn any_valid_spelling_of_a_message_is_read() {
    let escaped = bar(&json!({"time": "2025-01-01T01:01:00.000+01:00", "quote_volume": null}));
    let escaped = escaped.to_string().replace('/', r"\/").replace('+', r"\u002B");
    let frames = [
        json!([{"type": "through", "time": "2025-01-01T00:02:30Z"}, bar(&json!({"final": false}))]),
        json!({"type": "status", "time": 5, "symbols": {}}),
        json!({"type": "refused", "symbol": "C"}),
    ];
    let frames = format!("{escaped}\n{}", frames.map(|frame| frame.to_string()).join("\n"));
    let heard = Transcript::new("custom", &["A/B", "C"]).hear(&frames);
    let numbers = "A/B 00:01 2 4 1 3 5";
    let bars = [format!("bar {numbers}"), format!("provisional {numbers}")];
    assert_eq!(heard, [&bars[0], &bars[1], "through 00:02", "refused C"]);
}

#[test]
fn a_wrong_field_is_named_with_its_rule_on_the_stream_and_in_history() {
    for (changes, expected) in [
        (
            json!({"time": "2025-01-01T00:01:00"}),
            r#"`time` is "2025-01-01T00:01:00": it must be an RFC 3339 time with a zone"#,
        ),
        (json!({"time": 1_735_689_660}), "`time` is 1735689660: it must be an RFC 3339 time"),
        (json!({"time": "2025-01-01T00:01:59Z"}), "it must be on the minute"),
        (json!({"volume": null}), "`volume` is missing: it is required"),
        (json!({"close": "3,5"}), r#"`close` is "3,5": it must be a number"#),
        (json!({"final": "no"}), r#"`final` is "no": it must be true or false"#),
    ] {
        let frame = bar(&changes).to_string();
        let mut ignore = |_: VenueEvent<'_>| ();
        let error = venue("custom").conversation().decode(&frame, &mut ignore).unwrap_err().0;
        assert!(error.starts_with("in a `bar` message, ") && error.contains(expected), "{error}");

        let reply = json!({"bars": [bar(&changes)], "through": "2025-01-01T00:05:00Z"});
        let error = page(&reply).unwrap_err().to_string();
        assert!(error.contains("of /bars, in a bar, ") && error.contains(expected), "{error}");
    }
}

#[test]
fn a_reply_vouches_only_for_the_whole_minutes_that_it_names() {
    let at = |clock: &str| format!("2025-01-01T00:{clock}Z");
    let bars = [bar(&json!({}))];
    let reply = |through| json!({"bars": bars, "through": at(through)});
    assert_eq!(page(&reply("09:00")), Ok((1, 0, 5, None)));
    assert_eq!(page(&reply("03:00")), Ok((1, 0, 3, Some(at("03:00")))));
    assert_eq!(page(&reply("01:30")), Ok((0, 0, 1, Some(at("01:00")))));
    let late = json!({"bars": [], "from": at("01:30"), "through": at("05:00")});
    assert_eq!(page(&late), Ok((0, 2, 5, None)));

    let of_bar = |changes| json!({"bars": [bar(&changes)], "through": at("09:00")});
    for (reply, expected) in [
        (json!({"bars": bars}), "`through` is missing"),
        (reply("01:00"), "it must be before `through`"),
        (of_bar(json!({"time": at("05:00")})), "outside the range that was asked for"),
        (of_bar(json!({"time": "2024-12-31T23:59:00Z"})), "at or after `from`"),
        (of_bar(json!({"final": false})), "each bar must be final"),
        (json!([bars, at("05:00")]), "a JSON object was expected"),
    ] {
        let error = page(&reply).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[tokio::test]
async fn the_check_names_a_missing_subscribed() {
    let rig = rig_at(Bridge::default(), host_time()).await;
    rig.exchange.faults().ignore_messages = true;
    let rule = "must answer `subscribe` with a `subscribed` message";
    assert_says(&check(&rig).await, 1, &["stream FAILED", rule, "REST ok"]);
}

#[tokio::test]
async fn the_check_names_a_fault_in_history_in_the_first_frames_and_in_the_key() {
    let after_answer = Some(bar(&json!({"time": "2025-01-01 00:01"})).to_string());
    let mut rig = rig_at(Bridge { after_answer, ..Bridge::default() }, host_time()).await;
    let reply = RestFault::Reply(HttpReply::ok(r#"{"bars":[]}"#));
    rig.exchange.faults().spoil_rest("/bars", 1, reply);
    assert_says(
        &check(&rig).await,
        1,
        &["stream FAILED", "`bar` message, `time` is", "`through` is missing"],
    );

    rig = rig_at(Bridge { key: Some("other"), ..Bridge::default() }, host_time()).await;
    std::fs::write(rig.folder.path().join("key"), KEY).unwrap();
    rig.extra_config = "key_file = 'key'".into();
    let outcome = check(&rig).await;
    assert_says(&outcome, 1, &["stream FAILED", "HTTP 401", "keys FAILED refused: check key_file"]);
    assert!(!outcome.1.contains(KEY), "{}", outcome.1);
}

#[tokio::test]
async fn a_bridge_passes_without_its_optional_parts() {
    let bridge = Bridge { has_list: false, sends_through: false, lag: 1, ..Bridge::default() };
    let mut rig = rig_at(bridge, time(NOW)).await;
    let live = prove(&rig, &[], async || ()).await;
    assert_both_say(&rig, &live, 0, &["bars ok", "the stream sent no `through`"]).await;
    assert_says(&live, 0, &["2 names taken on trust"]);
    rig.symbols.push("GONE".into());
    assert_says(&check(&rig).await, 1, &["symbols FAILED GONE"]);

    rig = rig_at(Bridge { has_history: false, ..Bridge::default() }, time(NOW)).await;
    assert_says(&check(&rig).await, 1, &["REST FAILED", r#"history = "none""#]);
    rig.extra_config = "history = 'none'".into();
    let live = prove(&rig, &[], async || ()).await;
    assert_both_say(&rig, &live, 0, &["bars - the feed has no history", "frames ok"]).await;
}

#[tokio::test]
async fn the_check_finds_a_stream_that_differs_from_history_or_a_through_before_its_bars() {
    let rig = rig_at(Bridge::default(), time(NOW)).await;
    let streamed = Minute::containing(time(NOW)) + 1;
    let live = prove(&rig, &[], async || {
        let mut bar = rig.exchange.market().candle("ESH7", streamed).unwrap();
        bar.volume += 1.0;
        rig.exchange.market().set("ESH7", bar);
        let early = json!({"type": "through", "time": (streamed + 2).to_string()});
        rig.exchange.send_raw(early.to_string()).await;
    })
    .await;
    let differs = format!("ESH7 {streamed}: volume is");
    let early = format!("ESH7 {}: its first `bar` came after a `through`", streamed + 1);
    assert_both_say(&rig, &live, 1, &[&differs, &early]).await;
}

#[tokio::test]
async fn the_check_finds_a_bar_or_a_through_for_the_open_minute() {
    let rig = rig_at(Bridge::default(), time(NOW)).await;
    let open = Minute::containing(time(NOW)) + 2;
    let live = prove(&rig, &[], async || {
        let bar = rig.exchange.market().candle("ESH7", open).unwrap();
        rig.exchange.send_raw(bar_message(&bar)).await;
        let early = json!({"type": "through", "time": (open + 1).to_string()});
        rig.exchange.send_raw(early.to_string()).await;
        let dates = || rig.exchange.requests().iter().filter(|it| it.request.target == "/").count();
        let before = dates();
        until("a request for the time", || dates() > before).await;
    })
    .await;
    let bar = format!("a `bar` message whose `time` is {open} came at");
    let through = format!("a `through` message whose `time` is {} came at", open + 1);
    assert_both_say(&rig, &live, 1, &[&bar, &through]).await;
}

#[tokio::test]
async fn the_check_fails_a_bridge_that_can_make_no_minute_quiet() {
    let bridge = Bridge { has_history: false, sends_through: false, ..Bridge::default() };
    let mut rig = rig_at(bridge, time(NOW)).await;
    rig.extra_config = "history = 'none'".into();
    let quiet = Minute::containing(time(NOW)) + 2;
    rig.exchange.market().remove("ESH7", Span::single(quiet));
    let live = prove(&rig, &[], async || ()).await;
    let rule = format!("ESH7 {quiet}: the stream sent no final `bar` and no `through` message");
    assert_both_say(&rig, &live, 1, &[&rule]).await;
}
