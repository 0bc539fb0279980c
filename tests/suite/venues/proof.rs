//! `vwapd check --connect --for`, `--record` and `--replay`.

use std::time::Duration;

use vwapd::internal::mock::{HttpReply, RestFault};
use vwapd_core::market::Span;

use super::cast;
use super::connect::{assert_says, outcome};
use super::dialects::{KEY, SECRET};
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, vwapd};

const NOW: &str = "2025-03-03T15:00:40Z";
const RECORDING: &str = "traffic.jsonl";

/// Records a check while the exchange plays. `meddle` acts once a whole minute has been streamed.
pub async fn prove(rig: &Rig, flags: &[&str], meddle: impl AsyncFnOnce()) -> (Option<i32>, String) {
    let mut command = rig.command("check");
    command.args(["--connect", "--for", "4m", "--record", RECORDING]).args(flags);
    let mut check = Process::spawn(&mut command);
    rig.subscribed().await;
    let step = async || {
        tokio::time::sleep(Duration::from_millis(150)).await;
        rig.exchange.advance_to(rig.exchange.now() + Duration::from_secs(30)).await;
    };
    for _ in 0..3 {
        step().await;
    }
    meddle().await;
    while check.is_running() && !rig.exchange.subscriptions().is_empty() {
        step().await;
    }
    outcome(check).await
}

async fn replay(rig: &Rig) -> (Option<i32>, String) {
    let mut command = vwapd();
    outcome(Process::spawn(command.args(["check", "--replay", RECORDING]).current_dir(&rig.folder)))
        .await
}

fn recording(rig: &Rig) -> String {
    std::fs::read_to_string(rig.folder.path().join(RECORDING)).unwrap()
}

/// The check says all of `texts`, and its replay repeats its verdicts without a request.
pub async fn assert_both_say(rig: &Rig, live: &(Option<i32>, String), code: i32, texts: &[&str]) {
    assert_says(live, code, texts);
    let requests = rig.exchange.requests().len();
    let replayed = replay(rig).await;
    assert_says(&replayed, code, texts);
    let (_, verdicts) = replayed.1.split_once('\n').unwrap();
    assert!(live.1.contains(verdicts), "{}\n{verdicts}", live.1);
    assert_eq!(rig.exchange.requests().len(), requests);
}

#[test]
fn every_venue_is_proved_and_recorded_without_keys() {
    cast::for_each(cast::all(), async |venue| {
        let rig = cast::synthetic_rig(venue, time(NOW)).await;
        for symbol in &rig.symbols {
            rig.exchange.market().list(symbol, rig.exchange.minute() - 100);
        }
        let echo = format!(r#"[{{"T":"note","ev":"note","msg":"{KEY} {SECRET}"}}]"#);
        let echo = if venue == "massive" { echo.replace(SECRET, "") } else { echo };
        let live = prove(&rig, &[], async || {
            if cast::is_for_stocks(venue) {
                rig.exchange.send_raw(echo).await;
            }
        })
        .await;
        assert_both_say(&rig, &live, 0, &["bars ok", "for 2 symbols", "delay ok", " 0 unreadable"])
            .await;
        assert_eq!(rig.exchange.handshakes().len(), 1);
        assert!(!recording(&rig).contains("made-up"));
        assert_eq!(recording(&rig).contains("<secret>"), cast::is_for_stocks(venue));
    });
}

#[test]
fn a_bar_that_rest_has_otherwise_fails_on_every_kind_of_stream() {
    cast::for_each(["binance", "kraken", "coinbase", "hyperliquid"], async |venue| {
        let rig = cast::synthetic_rig(venue, time(NOW)).await;
        let symbol = &rig.symbols[0];
        let minute = rig.exchange.minute() + 1;
        let mut bar = rig.exchange.market().candle(symbol, minute).unwrap();
        let line = format!("volume is {} on the stream and 7 on REST", bar.volume);
        bar.volume = 7.0;
        let live = prove(&rig, &[], async || rig.exchange.market().set(symbol, bar)).await;
        let place = format!("bars FAILED {symbol} {minute}");
        assert_both_say(&rig, &live, 1, &[&place, &line, "frames ok"]).await;
    });
}

#[tokio::test]
async fn bars_that_one_side_lacks_and_unreadable_frames_fail() {
    let rig = cast::synthetic_rig("bybit", time(NOW)).await;
    let live = prove(&rig, &[], async || {
        rig.exchange.market().remove("BTCUSDT", Span::single(rig.exchange.minute() - 1));
        rig.exchange.faults().silent_symbols.insert("ETHUSDT".into());
        rig.exchange.send_raw("<html>").await;
        rig.exchange.send_raw(vec![0xff_u8]).await;
    })
    .await;
    let texts =
        ["a bar that REST lacks", "the stream did not send", "frames FAILED", "2 unreadable"];
    assert_both_say(&rig, &live, 1, &texts).await;
}

#[tokio::test]
async fn a_dropped_connection_or_an_unreadable_reply_proves_nothing() {
    let rig = cast::synthetic_rig("binance", time(NOW)).await;
    let live = prove(&rig, &[], async || rig.exchange.drop_connections()).await;
    assert_both_say(&rig, &live, 1, &["bars FAILED ws://"]).await;

    let strange = RestFault::Reply(HttpReply::ok(r#"{"klines":"have moved"}"#));
    let live =
        prove(&rig, &[], async || rig.exchange.faults().spoil_rest("ETHUSDT", 1, strange)).await;
    assert_both_say(&rig, &live, 1, &["ETHUSDT on REST: the reply cannot be read"]).await;
    assert!(recording(&rig).contains("have moved"));
}

#[tokio::test]
async fn a_pattern_is_proved_on_the_tickers_that_match() {
    let mut rig = cast::synthetic_rig("massive", time(NOW)).await;
    rig.symbols = vec!["B*".into()];
    let live = prove(&rig, &[], async || ()).await;
    assert_both_say(&rig, &live, 0, &["bars ok", "for 1 symbol"]).await;
}

#[tokio::test]
async fn a_recording_stays_under_its_limit_and_can_still_be_judged() {
    let rig = cast::synthetic_rig("binance", time(NOW)).await;
    let live = prove(&rig, &["--record-limit", "1"], async || {
        rig.exchange.advance(1).await;
        for _ in 0..30 {
            rig.exchange
                .send_raw(format!(r#"{{"e":"news","text":"{}"}}"#, "x".repeat(50_000)))
                .await;
        }
    })
    .await;
    assert_both_say(&rig, &live, 0, &["bars ok", "streaming ended early"]).await;
    assert!((750_000..=1_000_000).contains(&recording(&rig).len()));
}

#[tokio::test]
async fn other_files_are_neither_replaced_nor_replayed() {
    let rig = cast::synthetic_rig("binance", time(NOW)).await;
    prove(&rig, &[], async || ()).await;
    let whole = recording(&rig);
    let head = String::from_iter(whole.split_inclusive('\n').take(5));
    let far = r#"{"feed":"binance","kind":"read_until","at":9223372036854775807}"#;
    for (text, cause) in [
        (head.clone(), "the recording ends before the check did"),
        (head.clone() + "{", "line 6"),
        (head + far, "is not a time"),
        (whole.replace(r#""venue":"binance""#, r#""venue":"x""#), "is no venue"),
        ("notes".into(), "it is not a recording"),
    ] {
        std::fs::write(rig.folder.path().join(RECORDING), text).unwrap();
        assert_says(&replay(&rig).await, 1, &[cause]);
    }
    let check = Process::spawn(rig.command("check").args(["--connect", "--record", RECORDING]));
    assert_says(&outcome(check).await, 1, &["it exists, and is not a recording"]);
    assert_eq!(recording(&rig), "notes");
}
