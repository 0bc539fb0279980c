//! The causes in the API, `vwapd status`, the metrics and the log.

use serde_json::Value;
use vwapd::internal::mock::{HttpReply, RestFault};

use super::*;
use crate::support::database::{Database, Kind, on_every_database};
use crate::support::process::until;

on_every_database!(a_refused_row_is_a_problem_and_not_live);

#[tokio::test]
async fn four_broken_symbols_have_four_causes_and_one_log_line_each() {
    let mut rig = Rig::binance(&[BTC, ETH, "SOLUSDT", "XRPUSDT"], MORNING).await;
    let daemon = rig.start_and_settle().await;
    rig.symbols.push("BTCUSTD".into());
    rig.write_config();
    rig.symbols.pop();
    daemon.signal("HUP");
    let minute = rig.exchange.minute();
    let good = [
        (BTC, spoil(&rig, BTC, minute, |bar| bar.low = bar.high * 2.0)),
        (ETH, spoil(&rig, ETH, minute, |bar| bar.low /= 1e4)),
    ];
    rig.exchange.faults().silent_symbols.insert("SOLUSDT".into());
    rig.exchange.faults().spoil_rest(
        "SOLUSDT",
        usize::MAX,
        RestFault::Reply(HttpReply::new(503, "busy")),
    );
    rig.exchange.advance(1).await;
    rig.exchange.faults().silent_symbols.clear();
    rig.exchange.advance(1).await;

    let causes = [
        (BTC, "invalid_bar"),
        (ETH, "anomalous_bar"),
        ("SOLUSDT", "rest_failing"),
        ("BTCUSTD", "rejected"),
    ];
    for (symbol, cause) in causes {
        let found = problem(&daemon, symbol, Some(cause)).await;
        assert_eq!(found["missing_minutes"], u8::from(cause != "rejected"), "{found}");
        assert!(found["since"].as_str().unwrap().starts_with("2025-03-03T00:2"), "{found}");
        assert_eq!(daemon.metric(&format!("vwapd_problems{{cause=\"{cause}\"")).await, 1.0);
        daemon.logs(&format!("symbol=\"{symbol}\" cause=\"{cause}\"")).await;
        let overview = status(&rig, &daemon, "").await;
        assert!(
            overview.contains(&format!("{cause} in binance")) && overview.contains(symbol),
            "{overview}"
        );
    }
    problem(&daemon, "XRPUSDT", None).await;
    let text = status(&rig, &daemon, "btcusdt").await;
    for part in
        ["BTCUSDT (feed binance): incomplete", "is above high", &format!("--time {minute} --drop")]
    {
        assert!(text.contains(part), "{text}");
    }
    eventually(async || {
        let json: Value = status(&rig, &daemon, "SOLUSDT --json").await.parse().unwrap();
        assert_eq!(json["missing"][0]["start"], minute.to_string());
        assert!(json["last_error"].as_str().unwrap().contains("503"), "{json}");
        json["next_try_seconds"].as_f64().ok_or(json.to_string())
    })
    .await;

    // The other symbols' requests succeed meanwhile, and the bad bars come back with each retry.
    daemon.logs("a REST request failed").await;
    let requests = rig.exchange.requests().len();
    until("more retries", || rig.exchange.requests().len() > requests + 3).await;
    assert_eq!(daemon.metric("vwapd_anomalies_total").await, 1.0);
    let log = daemon.log();
    assert!(!log.contains("REST works again") && !log.contains("asking again"), "{log}");
    assert_eq!(log.matches("a problem has").count(), 4, "{log}");

    rig.exchange.faults().clear();
    good.into_iter().for_each(|(symbol, bar)| rig.exchange.market().set(symbol, bar));
    rig.settled().await;
    for (symbol, _) in &causes[..3] {
        problem(&daemon, symbol, None).await;
        daemon.logs(&format!("a problem has ended symbol=\"{symbol}\"")).await;
    }
    daemon.logs("REST works again").await;
    let address = daemon.url().await.replace("http://", "");
    let (has_succeeded, output) = run(&rig, &format!("status NOPE --address {address}")).await;
    assert!(!has_succeeded && output.contains("does not run \"NOPE\""), "{output}");
}

#[tokio::test]
async fn a_rate_limit_and_a_lost_stream_are_named() {
    let rig = Rig::binance(&[BTC], MORNING).await;
    let limited = HttpReply::new(429, "").with_header("Retry-After", 2);
    rig.exchange.faults().spoil_rest("klines", usize::MAX, RestFault::Reply(limited));
    let daemon = rig.start();
    assert!(
        problem(&daemon, BTC, Some("rate_limited")).await["missing_minutes"].as_u64() >= Some(20)
    );

    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(502, ""));
    rig.exchange.drop_connections();
    problem(&daemon, BTC, Some("stream_down")).await;
    rig.exchange.faults().clear();
    rig.settled().await;
    problem(&daemon, BTC, None).await;
}

#[tokio::test]
async fn symbols_that_wait_behind_failing_requests_say_so() {
    let mut rig = Rig::binance(&vwapd::internal::mock::symbol_names(100), MORNING).await;
    // The first requests keep their room for the whole test.
    rig.env.push(("VWAPD_RETRY__DELAY", "30s".into()));
    rig.env.push(("VWAPD_RETRY__COUNT", "10".into()));
    let busy = RestFault::Reply(HttpReply::new(503, "busy"));
    rig.exchange.faults().spoil_rest("klines", usize::MAX, busy);
    let daemon = rig.start();
    daemon.metric_reaches("vwapd_problems{cause=\"rest_failing\"", 100.0).await;
}

#[tokio::test]
async fn a_composite_that_cannot_be_written_has_a_problem() {
    let mut rig = Rig::binance(&[BTC, ETH], MORNING).await;
    rig.extra_config = format!("[[composites]]\nsymbol = 'BOTH'\nmembers = ['{BTC}', '{ETH}']");
    let database = Database::new(Kind::Sqlite).await;
    rig.database_url.clone_from(&database.url);
    let daemon = rig.start_and_settle().await;
    problem(&daemon, "BOTH", None).await;
    database.query("ALTER TABLE daily_indicators RENAME TO elsewhere").await;
    rig.exchange.advance(3).await;
    problem(&daemon, "BOTH", Some("database_failing")).await;
    database.query("ALTER TABLE elsewhere RENAME TO daily_indicators").await;
    problem(&daemon, "BOTH", None).await;
}

#[tokio::test]
async fn a_composite_names_its_member_and_warns_of_unlike_prices() {
    let mut rig = Rig::binance(&[BTC, ETH], MORNING).await;
    rig.extra_config = format!("[[composites]]\nsymbol = 'BOTH'\nmembers = ['{BTC}', '{ETH}']");
    let daemon = rig.start_and_settle().await;
    problem(&daemon, "BOTH", None).await;
    daemon.logs("the members' prices differ by more than 3%").await;
    assert_eq!(daemon.metric("vwapd_price_warnings").await, 1.0);
    assert!(status(&rig, &daemon, "").await.contains("BOTH: the members' prices differ"));

    spoil(&rig, ETH, rig.exchange.minute(), |bar| bar.volume = -1.0);
    rig.exchange.advance(4).await;
    let found = problem(&daemon, "BOTH", Some("member_incomplete")).await;
    assert!(found["detail"].as_str().unwrap().ends_with(": ETHUSDT"), "{found}");
    let text = status(&rig, &daemon, "BOTH").await;
    assert!(text.contains("vwapd status ETHUSDT") && text.contains("prices differ"), "{text}");
    assert_eq!(daemon.log().matches("prices differ").count(), 1);
}

#[tokio::test]
async fn status_sends_the_token_of_its_config() {
    let mut rig = Rig::binance(&[BTC], MORNING).await;
    std::fs::write(rig.folder.path().join("token"), "s3cret\n").unwrap();
    rig.env.push(("VWAPD_HTTP__TOKEN_FILE", rig.folder.path().join("token").display().to_string()));
    let daemon = rig.start_and_settle().await;
    let address = daemon.url().await.replace("http://", "");
    let (has_succeeded, output) = run(&rig, &format!("status --address {address}")).await;
    assert!(!has_succeeded && output.contains("http.token_file"), "{output}");
    let output = rig.command("status").args(["--address", &address]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).starts_with("feed binance (binance): active"));
}

#[tokio::test]
async fn symbols_are_listed_while_the_database_is_away() {
    let mut rig = Rig::binance(&[BTC], MORNING).await;
    rig.database_url = "postgres://127.0.0.1:1/none".into();
    let daemon = rig.start();
    problem(&daemon, BTC, Some("database_failing")).await;
    assert!(status(&rig, &daemon, BTC).await.contains("database_failing"));
}

async fn a_refused_row_is_a_problem_and_not_live(database: Database) {
    let rig =
        Rig { database_url: database.url.clone(), ..Rig::binance(&[BTC, ETH], MORNING).await };
    let daemon = rig.start_and_settle().await;
    let refuse = match database.url.starts_with("sqlite") {
        true => {
            "CREATE TRIGGER refuse BEFORE INSERT ON daily_indicators WHEN NEW.symbol = 'ETHUSDT' \
            BEGIN SELECT RAISE(ABORT, 'no ether'); END"
        }
        false => {
            "ALTER TABLE daily_indicators ADD CHECK (symbol <> 'ETHUSDT' OR calculation_timestamp < '2025-03-03 00:20Z')"
        }
    };
    database.query(refuse).await;
    rig.exchange.advance(1).await;
    problem(&daemon, ETH, Some("database_failing")).await;
    live::are_live(&database, &[BTC]).await;
}
