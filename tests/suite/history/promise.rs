//! Ordinary acts that must give no wrong complete value and lose nothing.

use serde_json::Value;
use vwapd::internal::mock::{HttpReply, RestFault};

use super::*;
use crate::support::database::{Database, Kind};
use crate::support::process::eventually;
use crate::venues::cast;

async fn api(daemon: &Process, path: &str) -> Value {
    let (status, body) = daemon.get(&format!("/api/v1/{path}")).await;
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

async fn wait_for_completeness(rig: &Rig, expected: &[bool]) {
    eventually(async || {
        let found = completeness(rig, "vwap").await;
        (found == expected).then_some(()).ok_or(format!("complete: {found:?}"))
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reply_that_is_short_or_out_of_range_makes_no_minute_quiet() {
    for fault in [RestFault::FirstHalf, RestFault::SecondHalf, RestFault::EarlierDay] {
        for times in [1, usize::MAX] {
            let rig = wednesday().await;
            rig.exchange.faults().spoil_rest("klines", times, fault.clone());
            let (code, _) = run(&rig, "backfill", "--from 2025-03-03 --to 2025-03-03").await;
            let rows = rig
                .stored()
                .await
                .into_iter()
                .filter(|row| row.indicator == "vwap" && row.complete);
            let complete: Vec<_> = rows.map(|row| row.bars_in_day).collect();
            assert_eq!(complete, if code == Some(0) { &[1440][..] } else { &[] }, "{fault:?}");
            assert!(code == Some(0) || times > 1, "{fault:?}");
            rig.exchange.faults().clear();
            succeed(&rig, "backfill", "--from 2025-03-03").await;
            assert_right(&rig).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outage_of_over_a_day_is_settled_in_any_order() {
    for days in [["03", "04", "05"], ["05", "04", "03"]] {
        let rig = wednesday().await;
        rig.exchange.market().remove(SYMBOL, span("03T20:00", "05T00:05"));
        for day in days {
            succeed(&rig, "backfill", &format!("--from 2025-03-{day} --to 2025-03-{day}")).await;
        }
        assert_right(&rig).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_import_of_a_session_s_beginning_is_incomplete() {
    let mut rig = wednesday().await;
    let now = jiff::Timestamp::now();
    let start = Minute(now.as_second() / 60 - 600);
    let bar = |minute: Minute| Candle::new(minute.start(), 2.0, 3.0, 1.0, 2.0, 1.0);
    write_file(&rig, &Span::new(start, start + 30).minutes().map(bar).collect::<Vec<_>>());
    rig.extra_config = format!("session_start = '{}'", &start.to_string()[11..16]);
    for flags in ["", "--assume-complete"] {
        succeed(&rig, "import", &format!("bars.csv --symbol BTCUSDT {flags}")).await;
        assert_eq!(completeness(&rig, "vwap").await, [false]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_series_of_a_part_of_a_closed_day_is_incomplete_like_its_row() {
    let rig = wednesday().await;
    write_file(&rig, &market_bars(&rig, span("03T00:00", "03T10:00")));
    succeed(
        &rig,
        "import",
        "bars.csv --symbol OTHER --timezone Europe/London --session-start 00:01",
    )
    .await;
    let daemon = rig.start();
    rig.subscribed().await;
    let series = api(&daemon, "series?symbol=OTHER&timezone=UTC&date=2025-03-03").await;
    assert_eq!(
        (&series["complete"], &series["missing"][0]["start"]),
        (&false.into(), &"2025-03-03T10:00:00Z".into())
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_minute_is_known_to_the_api_of_leader_and_standby_as_it_is_to_the_row() {
    let rig = cast::synthetic_rig("coinbase", time("2025-03-03T00:20:10Z")).await;
    let symbol = &rig.symbols[0];
    rig.exchange.market().remove(symbol, span("03T00:24", "03T00:26"));
    let leader = rig.start();
    rig.subscribed().await;
    let standby = rig.start();
    standby.logs("standby").await;
    rig.exchange.advance(7).await;
    rig.newest_row(symbol, |row| row.complete && row.time == minute("03T00:26").start()).await;
    for daemon in [&leader, &standby] {
        let series = api(daemon, &format!("series?symbol={symbol}")).await;
        assert_eq!(
            (&series["complete"], &series["missing"]),
            (&true.into(), &Value::Array(vec![]))
        );
        assert_eq!(api(daemon, &format!("average-price?symbol={symbol}")).await["complete"], true);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_average_price_has_the_bits_of_the_series() {
    let rig = Rig::binance(&[SYMBOL], "2025-03-03T01:00:30Z").await;
    let daemon = rig.start_and_settle().await;
    for point in api(&daemon, "series?symbol=BTCUSDT").await["points"].as_array().unwrap() {
        let at = Minute::containing(time(point["time"].as_str().unwrap())) + 1;
        let average = api(&daemon, &format!("average-price?symbol=BTCUSDT&at={at}")).await;
        assert_eq!(average["average_price"], point["indicators"]["rolling_vwap_5"]["vwap"], "{at}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pair_that_left_the_list_while_the_daemon_was_down_gets_its_session_finished() {
    let mut rig = Rig::binance(&[SYMBOL, "ETHUSDT"], "2025-03-03T20:00:30Z").await;
    let names = std::mem::replace(&mut rig.symbols, vec!["*USDT".into()]);
    let start = |rig: &mut Rig| {
        rig.symbols = vec!["*USDT".into()];
        let daemon = rig.start();
        rig.symbols.clone_from(&names);
        daemon
    };
    let mut daemon = start(&mut rig);
    rig.settled().await;
    assert!(daemon.terminate().await.success());

    rig.exchange.market().halt(SYMBOL, minute("03T21:00"));
    rig.exchange.skip_to(time("2025-03-04T00:10:30Z"));
    let _daemon = start(&mut rig);
    rig.settled().await;
    revise(&rig, minute("03T20:30"));
    rig.symbols = vec!["*USDT".into()];
    fail(&rig, "verify", "--date 2025-03-03", "BTCUSDT 2025-03-03 vwap: ").await;
    rig.symbols.clone_from(&names);
    rig.advance_and_settle(25).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_that_nobody_will_finish_does_not_pass_for_a_closing_value() {
    let mut rig = Rig::binance(&[SYMBOL, "ETHUSDT"], "2025-03-03T00:20:30Z").await;
    assert!(rig.start_and_settle().await.terminate().await.success());
    rig.exchange.skip_to(time("2025-03-05T03:00:30Z"));
    let both = std::mem::replace(&mut rig.symbols, vec![SYMBOL.into()]);
    rig.extra_config = "catch_up_days = 0".into();
    let _daemon = rig.start();
    rig.symbols = both;
    // Monday's rows stay unfinished. The audit adds Tuesday, which is the last closed session.
    super::daemon::audited_until(&rig, minute("05T00:00")).await;
    wait_for_completeness(&rig, &[false, true, true, false]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs TEST_DATABASE_URL"]
async fn candles_that_a_failover_of_timescale_lost_are_stored_again() {
    let database = Database::new(Kind::Timescale).await;
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T02:00:30Z").await;
    rig.database_url.clone_from(&database.url);
    let _daemon = rig.start_and_settle().await;
    rig.advance_and_settle(8).await;
    let fail_over = "DELETE FROM vwapd_candles WHERE time >= '2025-03-03T01:00Z'; DELETE FROM daily_indicators; COMMIT;
        SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = 'vwapd'";
    database.query(fail_over).await;
    rig.settled().await;
    eventually(async || {
        let count =
            database.value("SELECT count(*) FROM vwapd_candles WHERE time >= '2025-03-03Z'").await;
        (count == "128").then_some(()).ok_or(count)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_closed_session_s_row_stays_when_the_sessions_change() {
    for (setting, zone) in [("session_start = '17:00'", "UTC"), ("", "America/New_York")] {
        let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T23:55:30Z").await;
        let mut daemon = rig.start_and_settle().await;
        rig.advance_and_settle(15).await;
        assert!(daemon.terminate().await.success());
        let closed = rows_in(&rig, span("03T00:00", "04T00:00")).await;

        rig.extra_config = setting.into();
        rig.recipe.timezone = zone;
        let _daemon = rig.start();
        rig.newest_row(SYMBOL, |row| row.complete && row.bars_in_day > 10).await;
        let after = rows_in(&rig, span("03T23:00", "04T00:00")).await;
        assert_eq!(after, closed);
        assert_eq!(rows_in(&rig, span("04T00:00", "05T00:00")).await.len(), 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_wick_that_is_the_same_in_every_reply_counts_and_is_marked() {
    let mut rig = Rig::binance(&[SYMBOL], "2025-03-03T01:00:30Z").await;
    let mut wick = rig.exchange.market().candle(SYMBOL, minute("03T00:20")).unwrap();
    wick.low /= 4000.0;
    rig.exchange.market().set(SYMBOL, wick);
    rig.env =
        vec![("VWAPD_RETRY__COUNT", "1".into()), ("VWAPD_ANOMALY__ACCEPT_AFTER", "off".into())];
    fail(&rig, "backfill", "--from 2025-03-03", "anomalously low price").await;
    rig.env.pop();
    for _ in 0..2 {
        let daemon = rig.start_and_settle().await;
        rig.advance_and_settle(1).await;
        let marks: Vec<_> =
            full_rows(&rig).await.iter().map(|row| row.metadata["outliers"].as_u64()).collect();
        assert_eq!(marks, [None, Some(1)]);
        assert_eq!(api(&daemon, "series?symbol=BTCUSDT").await["points"][20]["outliers"], 1);
    }
    succeed(&rig, "verify", "").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_streamed_bar_ends_the_effects_of_one_invalid_symbol_reply() {
    let rig = Rig::binance(&[SYMBOL], "2025-03-03T00:20:30Z").await;
    let invalid = HttpReply::new(400, r#"{"code":-1121,"msg":"Invalid symbol."}"#);
    rig.exchange.faults().spoil_rest("klines", 1, RestFault::Reply(invalid));
    let daemon = rig.start();
    daemon.logs("the venue refuses a symbol").await;
    rig.subscribed().await;
    rig.advance_and_settle(2).await;
    assert_eq!(daemon.metric("vwapd_rejected_symbols").await, 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_session_whose_only_volume_is_corrected_away_keeps_no_row() {
    for is_streamed in [true, false] {
        let rig = Rig::binance(&[SYMBOL], "2025-03-03T00:00:30Z").await;
        let without_volume = |mut bar: Candle| {
            bar.volume = 0.0;
            bar.quote_volume = Some(0.0);
            bar
        };
        let bars = market_bars(&rig, span("03T00:00", "03T00:10"));
        bars[1..].iter().for_each(|bar| rig.exchange.market().set(SYMBOL, without_volume(*bar)));
        let _daemon = rig.start();
        rig.subscribed().await;
        rig.advance_and_settle(4).await;
        assert_eq!(completeness(&rig, "vwap").await, [true]);

        rig.exchange.market().set(SYMBOL, without_volume(bars[0]));
        if is_streamed {
            rig.exchange.push(SYMBOL, without_volume(bars[0])).await;
        } else {
            succeed(&rig, "verify", "--date 2025-03-03 --repair").await;
        }
        rig.advance_and_settle(1).await;
        assert_eq!(completeness(&rig, "vwap").await, [false; 0]);
    }
}
