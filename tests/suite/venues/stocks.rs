//! Traps of the stock vendors, in the running daemon.

use std::time::Duration;

use vwapd::internal::mock::Market;
use vwapd_core::market::Span;

use super::cast;
use super::dialects::{Alpaca, KEY, Massive, SECRET};
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, eventually, until, vwapd};
use crate::support::rows;

const VENDORS: [&str; 2] = ["alpaca", "massive"];
const NOW: &str = "2025-03-03T15:00:50Z";

#[test]
fn a_corrected_bar_replaces_the_first_even_after_later_ones() {
    cast::for_each(VENDORS, async |venue| {
        let rig = cast::synthetic_rig(venue, time(NOW)).await;
        let daemon = rig.start_and_settle().await;
        rig.advance_and_settle(3).await;
        let mut bar = rig.exchange.market().candle("SPY", rig.exchange.minute() - 2).unwrap();
        bar.volume += 5000.5;
        bar.high += 1.0;
        rig.exchange.market().set("SPY", bar);
        rig.exchange.push("SPY", bar).await;
        rig.exchange.push("SPY", bar).await;
        rig.settled().await;
        daemon.metric_reaches(r#"outcome="corrected""#, 1.0).await;
    });
}

#[test]
fn sessions_are_new_york_days_and_a_silent_weekend_is_no_fault() {
    cast::for_each(VENDORS, async |venue| {
        // Friday evening there, and Saturday in UTC.
        let mut rig = cast::synthetic_rig(venue, time("2025-01-11T00:56:50Z")).await;
        let closed = Span::new(rig.exchange.minute() + 4, rig.exchange.minute() + 4 + 56 * 60);
        rig.symbols.iter().for_each(|symbol| rig.exchange.market().remove(symbol, closed));
        rig.recipe.timezone = "America/New_York";
        let mut command = rig.command("run");
        let config = std::fs::read_to_string(rig.write_config()).unwrap();
        std::fs::write(rig.write_config(), config.replace("timezone =", "# timezone =")).unwrap();
        let daemon = Process::spawn(&mut command);
        rig.subscribed().await;
        rig.settled().await;
        rig.advance_and_settle(4).await;

        rig.exchange.advance_to(closed.end.start() + Duration::from_secs(110)).await;
        rig.settled().await;
        rig.exchange.advance(4).await;
        let days: Vec<String> = rig.settled().await.into_iter().map(|row| row.date).collect();
        assert_eq!(days[..2], ["2025-01-10", "2025-01-13"]);
        assert_eq!(
            (daemon.metric("vwapd_reconnects_total").await, rig.exchange.handshakes().len()),
            (0.0, 1)
        );
    });
}

#[test]
fn a_delayed_plan_runs_fifteen_minutes_behind_and_complete() {
    cast::for_each(VENDORS, async |venue| {
        let market = Market::synthetic(6, ["SPY"]);
        let (exchange, data_feed) = match venue {
            "alpaca" => {
                (cast::start(Alpaca::new("delayed_sip"), market, time(NOW)).await, "delayed_sip")
            }
            _ => (cast::start(Massive::delayed(), market, time(NOW)).await, "delayed"),
        };
        let mut rig = cast::rig(exchange, venue, &["SPY"]);
        rig.extra_config = format!("data_feed = {data_feed:?}");
        let daemon = rig.start();
        rig.subscribed().await;
        for minutes in [0, 1, 1, 1] {
            rig.exchange.advance(minutes).await;
            let expected = rig.expected_before("SPY", rig.exchange.minute() - 15);
            eventually(async || rows::compare(&rig.stored().await, &expected)).await;
        }
        daemon.metric_reaches(r#"outcome="new""#, 2.0).await;
        assert_eq!(daemon.metric("vwapd_rest_failures_total").await, 0.0);
    });
}

#[test]
fn a_second_daemon_on_the_account_says_why_it_has_no_stream() {
    cast::for_each(VENDORS, async |venue| {
        let mut rig = cast::synthetic_rig(venue, time(NOW)).await;
        let first = rig.start_and_settle().await;
        let other_database = format!("{}2", rig.database_url);
        let own_database = std::mem::replace(&mut rig.database_url, other_database);
        let second = rig.start();
        // Alpaca refuses the newer connection, and Massive ends the older.
        let loser = if venue == "alpaca" { &second } else { &first };
        cast::with_heartbeats(&rig.exchange, loser.logs("an account has one connection")).await;
        rig.database_url = own_database;
        rig.advance_and_settle(1).await;
    });
}

#[tokio::test]
async fn alpaca_streams_as_many_symbols_as_the_plan_allows() {
    let symbols = ["A", "B", "C", "D", "E"];
    let plan = Alpaca::new("iex").with_most_symbols(4);
    let rig = cast::rig(
        cast::start(plan, Market::synthetic(6, symbols), time(NOW)).await,
        "alpaca",
        &symbols,
    );
    let daemon = rig.start();
    daemon.logs("symbol limit exceeded").await;
    until("four subscriptions", || rig.exchange.subscriptions().iter().any(|set| set.len() == 4))
        .await;
}

#[tokio::test]
async fn massive_follows_next_url_only_on_the_configured_host() {
    let market = Market::synthetic(6, ["SPY"]);
    let elsewhere = cast::start(Massive::default(), market.clone(), time(NOW)).await;
    let exchange = cast::start(Massive::paging_to(elsewhere.rest_url()), market, time(NOW)).await;
    let rig = cast::rig(exchange, "massive", &["SPY"]);
    let _daemon = rig.start_and_settle().await;
    assert!(rig.exchange.requests().iter().any(|entry| entry.request.param("cursor").is_some()));
    assert!(elsewhere.requests().is_empty());
}

/// Everything that the daemon shows, with its log at the most talkative level.
async fn all_output(rig: &Rig, daemon: &Process) -> String {
    let mut output = daemon.log();
    for path in ["/metrics", "/healthz", "/readyz", "/api/v1/feeds", "/api/v1/symbols"] {
        output += &daemon.get(path).await.1;
    }
    let requests = [rig.exchange.requests(), rig.exchange.handshakes()].concat();
    output + &String::from_iter(requests.into_iter().map(|entry| entry.request.target))
}

#[test]
fn keys_from_files_work_and_no_key_is_shown_even_when_the_venue_echoes_it() {
    cast::for_each(VENDORS, async |venue| {
        let mut rig = cast::synthetic_rig(venue, time(NOW)).await;
        let file = |name: &str, text: &str| {
            let path = rig.folder.path().join(name);
            std::fs::write(&path, format!("{text}\n")).unwrap();
            format!("{name}_file = {path:?}\n")
        };
        let secret = if venue == "alpaca" { file("secret", SECRET) } else { String::new() };
        rig.extra_config = file("key", KEY) + &secret + "[log]\nlevel = \"trace\"";
        rig.env.clear();
        let daemon = rig.start_and_settle().await;
        assert!(!all_output(&rig, &daemon).await.contains("made-up"));
        drop(daemon);

        std::fs::write(rig.folder.path().join("key"), "made-up-wrong-key").unwrap();
        rig.exchange.advance(5).await;
        let daemon = rig.start();
        daemon.logs("refused").await;
        daemon.metric_reaches("vwapd_reconnects_total", 1.0).await;
        let output = all_output(&rig, &daemon).await;
        assert!(output.contains("<secret>") && !output.contains("made-up"), "{output}");
    });
}

#[test]
fn a_missing_key_is_a_config_error_that_names_its_variable() {
    cast::for_each(VENDORS, async |venue| {
        let rig = cast::synthetic_rig(venue, time(NOW)).await;
        let mut check = Process::spawn(vwapd().args(["check", "--config"]).arg(rig.write_config()));
        assert_eq!(check.exit().await.code(), Some(78));
        assert!(check.log().contains(if venue == "alpaca" {
            "APCA_API_KEY_ID"
        } else {
            "MASSIVE_API_KEY"
        }));
    });
}
