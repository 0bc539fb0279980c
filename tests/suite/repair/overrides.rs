//! `vwapd override`: what it changes, what it outlasts and what it refuses.

use vwapd::internal::store::DeleteMode;
use vwapd_core::market::Span;

use super::*;
use crate::stream::client::Bot;
use crate::support::database::{Database, on_every_database};
use crate::support::rows::{self, Row};
use crate::webhooks::receiver::Receiver;

on_every_database!(
    a_bad_tick_is_repaired_for_good,
    an_override_settles_an_invalid_bar_and_outlasts_retention,
    a_session_whose_bars_have_expired_keeps_its_rows,
);

fn numbers(bar: Candle) -> String {
    format!("{},{},{},{},{}", bar.open, bar.high, bar.low, bar.close, bar.volume)
}

/// Returns the rows that the venue's bars would give if `minute` had this bar, or no bar.
fn rows_with(rig: &Rig, minute: Minute, bar: Option<Candle>) -> Vec<Row> {
    let start = Minute::containing(rig.recipe.day_start(minute.start()));
    let span = Span::new(start - 20, rig.exchange.minute());
    let replace = |own: Candle| if own.minute() == minute { bar } else { Some(own) };
    let bars = Vec::from_iter(rig.exchange.market().candles(BTC, span).filter_map(replace));
    rig.recipe.rows(BTC, &bars, start.start())
}

async fn has_rows(rig: &Rig, expected: &[Row]) {
    eventually(async || rows::compare(&rows::read(&rig.database_url, &[BTC]).await?, expected))
        .await;
}

async fn has_counts(database: &Database, expected: [&str; 2]) {
    let select = "SELECT CAST(outliers AS text), CAST(overrides AS text) FROM vwapd_latest \
        WHERE indicator_type = 'vwap' AND complete";
    eventually(async || {
        let counts = database.query(select).await.concat();
        (counts == expected).then_some(()).ok_or(format!("the counts are {counts:?}"))
    })
    .await;
}

async fn a_bad_tick_is_repaired_for_good(database: Database) {
    let mut rig = Rig {
        database_url: database.url.clone(),
        ..Rig::binance(&[BTC], "2025-03-03T23:40:10Z").await
    };
    rig.extra_config = "audit_after = '1m'".into();
    let mut daemon = rig.start_and_settle().await;
    let minute = rig.exchange.minute();
    let good = spoil(&rig, BTC, minute, |bar| bar.low /= 1e4);
    rig.advance_and_settle(12).await;
    has_counts(&database, ["1", "0"]).await;
    let text = status(&rig, &daemon, BTC).await;
    assert!(text.contains(&format!("override add --symbol BTCUSDT --time {minute}")), "{text}");

    let target = format!("--symbol {BTC} --time {minute}");
    succeeds(&rig, &format!("override add {target} --bar {} --reason tick", numbers(good))).await;
    let repaired = |rig: &Rig| rows_with(rig, minute, Some(good));
    has_rows(&rig, &repaired(&rig)).await;
    has_counts(&database, ["0", "1"]).await;
    assert!(status(&rig, &daemon, BTC).await.contains("by override at"));
    let revision =
        database.query("SELECT cause, reason, old_source, new_source FROM vwapd_revisions").await;
    assert_eq!(revision, [["override", "tick", "outlier_rest_1min", "manual_1min"]]);

    // The stream, an import, the commands, a restart and the audit all bring the venue's bar.
    let mut corrected = good;
    corrected.volume *= 50.0;
    rig.exchange.market().set(BTC, corrected);
    rig.exchange.push(BTC, corrected).await;
    let file = format!("time,open,high,low,close,volume\n{minute},{}\n", numbers(corrected));
    std::fs::write(rig.folder.path().join("bar.csv"), file).unwrap();
    assert!(
        succeeds(&rig, &format!("import bar.csv --symbol {BTC}"))
            .await
            .contains("an override stands")
    );
    succeeds(&rig, "backfill --from 2025-03-03").await;
    daemon.kill();
    let _daemon = rig.start();
    rig.subscribed().await;
    rig.exchange.advance(12).await;
    has_rows(&rig, &repaired(&rig)).await;
    eventually(async || {
        let progress = database.store().await.progress(&[BTC.into()]).await.unwrap().remove(0);
        (progress.audited_until > Some(minute)).then_some(()).ok_or("the audit has not run")
    })
    .await;
    succeeds(&rig, "verify --repair --date 2025-03-03").await;
    succeeds(&rig, "verify --date 2025-03-03").await;
    has_rows(&rig, &repaired(&rig)).await;
    for (flags, count_at_minute) in [("", 1), (" --as-seen", 0)] {
        let records = succeeds(
            &rig,
            &format!("export --from 2025-03-03 --to 2025-03-03 --format jsonl{flags}"),
        )
        .await;
        let records = Vec::from_iter(records.lines().filter_map(|line| line.parse::<Value>().ok()));
        let count = |at: Minute| &records.iter().find(|it| it["time"] == at.to_string()).unwrap()["overrides"];
        assert_eq!(
            [count(minute - 1), count(minute), count(minute + 15)],
            [0, count_at_minute, 1],
            "{flags}"
        );
    }

    succeeds(&rig, &format!("override add {target} --drop --reason busted")).await;
    has_rows(&rig, &rows_with(&rig, minute, None)).await;
    let list = succeeds(&rig, "override list").await;
    assert!(
        list.starts_with(&format!("{BTC}\t{minute}\tdropped\tvenue: {}\t", numbers(corrected))),
        "{list}"
    );
    succeeds(&rig, &format!("override remove {target}")).await;
    rig.settled().await;
    assert_eq!(succeeds(&rig, "override list").await, "");
}

async fn a_session_whose_bars_have_expired_keeps_its_rows(database: Database) {
    let rig = Rig { database_url: database.url.clone(), ..Rig::binance(&[BTC], MORNING).await };
    succeeds(&rig, "backfill --from 2025-03-02 --to 2025-03-02").await;
    let noon = rig.exchange.minute() - 740;
    let target = format!("--symbol {BTC} --time {noon}");
    let add = format!("override add {target} --drop --reason typo");
    succeeds(&rig, &add).await;
    let before = rows::read(&rig.database_url, &[BTC]).await.unwrap();

    let store = database.store().await;
    for expired in [Span::new(Span::ALL_TIME.start, noon - 60), Span::ALL_TIME] {
        store.drop_bars(&[BTC.into()], expired, DeleteMode::Exact).await.unwrap();
        for words in [&add, &format!("override remove {target}")] {
            let (has_succeeded, output) = run(&rig, words).await;
            assert!(!has_succeeded && output.contains("`vwapd backfill`"), "{words}: {output}");
        }
        has_rows(&rig, &before).await;
    }
}

#[tokio::test]
async fn the_stream_s_next_bar_counts_an_override_that_was_just_added() {
    let rig = Rig::binance(&[BTC], MORNING).await;
    let daemon = rig.start_and_settle().await;
    let bot = Bot::follow(vec![daemon.url().await], "");
    let first = rig.exchange.minute();
    bot.minute_event(first - 1).await;
    for count in 1..=4 {
        let minute = rig.exchange.minute();
        let target = format!("--symbol {BTC} --time {}", first - count);
        succeeds(&rig, &format!("override add {target} --drop --reason typo")).await;
        rig.exchange.advance(1).await;
        bot.minute_event(minute).await;
        let sent = bot.events("bar").into_iter().find(|it| it["time"] == minute.to_string());
        assert!(sent.as_ref().is_none_or(|it| it["overrides"] == count), "{sent:?}");
    }
    assert!(bot.events("bar").len() > 1);
}

async fn an_override_settles_an_invalid_bar_and_outlasts_retention(database: Database) {
    let rig = Rig { database_url: database.url.clone(), ..Rig::binance(&[BTC], MORNING).await };
    let minute = rig.exchange.minute() - 9;
    let good = spoil(&rig, BTC, minute, |bar| bar.low = bar.high * 2.0);
    let mut daemon = rig.start();
    problem(&daemon, BTC, Some("invalid_bar")).await;
    let target = format!("--symbol {BTC} --time {minute}");
    succeeds(&rig, &format!("override add {target} --bar {} --reason typo", numbers(good))).await;
    has_rows(&rig, &rows_with(&rig, minute, Some(good))).await;
    problem(&daemon, BTC, None).await;
    assert!(daemon.terminate().await.success());

    let store = database.store().await;
    store.drop_bars(&[BTC.into()], Span::ALL_TIME, DeleteMode::Exact).await.unwrap();
    succeeds(&rig, "backfill --from 2025-03-03").await;
    has_rows(&rig, &rows_with(&rig, minute, Some(good))).await;
    has_counts(&database, ["0", "1"]).await;

    assert!(succeeds(&rig, &format!("override remove {target}")).await.contains("missing again"));
    assert_eq!(
        database
            .value("SELECT count(*) FROM vwapd_latest WHERE complete AND indicator_type = 'vwap'")
            .await,
        "0"
    );
    succeeds(&rig, &format!("override add {target} --drop --reason typo")).await;
    assert!(succeeds(&rig, &format!("forget --yes --symbol {BTC}")).await.contains("1 override,"));
    assert_eq!(succeeds(&rig, "override list").await, "");
}

#[tokio::test]
async fn bad_input_is_refused_and_changes_nothing() {
    let mut rig = Rig::binance(&[BTC, ETH], MORNING).await;
    rig.extra_config = format!("[[composites]]\nsymbol = 'BOTH'\nmembers = ['{BTC}', '{ETH}']");
    let _daemon = rig.start_and_settle().await;
    let database = crate::support::database::open(&rig.database_url);
    eventually(async || {
        database.following(BTC).await.unwrap().and_then(|it| it.closed).ok_or("no report")
    })
    .await;
    let closed = "BTCUSDT --time 2025-03-03T00:05Z";
    for (words, cause) in [
        (format!("{closed} --bar 2,1,3,2,5"), "low 3 is above high 1"),
        (format!("{closed} --bar 2,3,1,4,5"), "close 4 is not between"),
        (format!("{closed} --bar 2,3,1,2,-5"), "volume is -5"),
        (format!("{closed} --bar NaN,3,1,2,5"), "open is NaN"),
        (format!("{closed} --bar 2,3,1,2"), "five numbers"),
        (format!("{closed} --bar 2,3,1,2,5 --drop"), "cannot be used with"),
        (closed.into(), "required"),
        ("BTCUSDT --time 2025-03-03T00:20Z --drop".into(), "has not closed"),
        ("BTCUSDT --time 2025-03-03T00:05:30Z --drop".into(), "start of a minute"),
        ("BTCUSDT --time 2025-03-03T00:05 --drop".into(), "with its offset"),
        ("BTCUSDT --time 2024-03-03T00:05Z --drop".into(), "no bar of the session"),
        ("BOTH --time 2025-03-03T00:05Z --drop".into(), "is a composite"),
        ("NOPE --time 2025-03-03T00:05Z --drop".into(), "nothing of \"NOPE\" is stored"),
    ] {
        let (has_succeeded, output) =
            run(&rig, &format!("override add --reason x --symbol {words}")).await;
        assert!(!has_succeeded && output.contains(cause), "{words}: {output}");
    }
    assert!(
        run(&rig, &format!("override remove --symbol {closed}"))
            .await
            .1
            .contains("has no override")
    );
    assert_eq!(succeeds(&rig, "override list").await, "");
    rig.settled().await;
}

#[tokio::test]
async fn an_event_says_that_its_value_includes_an_outlier_or_an_override() {
    let mut rig = Rig::binance(&[BTC], MORNING).await;
    let now = rig.exchange.minute();
    for minute in Span::new(now - 40, now + 20).minutes() {
        let close = if minute.0 % 2 == 0 { 90.0 } else { 110.0 };
        rig.exchange
            .market()
            .set(BTC, Candle::new(minute.start(), close, close, close, close, 2.0));
    }
    spoil(&rig, BTC, now - 15, |bar| bar.low /= 1e4);
    let receivers = [Receiver::start().await, Receiver::start().await];
    for (receiver, format) in receivers.iter().zip(["json", "slack"]) {
        let url = &receiver.url;
        rig.extra_config +=
            &format!("\n[[webhooks]]\nurl = '{url}'\nformat = '{format}'\nlevels = ['vwap']");
    }
    let daemon = rig.start_and_settle().await;
    succeeds(&rig, &format!("override add --symbol {BTC} --time {} --drop --reason x", now - 3))
        .await;
    rig.exchange.advance(2).await;
    eventually(async || {
        let [events, messages] = receivers.each_ref().map(Receiver::accepted);
        let event =
            events.iter().find(|it| it["time"] == (now + 1).to_string()).ok_or("no event")?;
        assert_eq!([&event["outliers"], &event["overrides"]], [1, 1]);
        let says_so =
            |it: &Value| it.to_string().contains("includes 1 outlier, includes 1 override");
        messages.iter().any(says_so).then_some(()).ok_or("no message says so")
    })
    .await;
    let series: Value = daemon.get("/api/v1/series?symbol=BTCUSDT").await.1.parse().unwrap();
    let points = series["points"].as_array().unwrap();
    assert_eq!(
        [&points[0]["overrides"], &points[points.len() - 1]["overrides"]],
        [&Value::Null, &1.into()]
    );
}
