//! `vwapd check --connect`.

use std::time::{Duration, SystemTime};

use vwapd::Time;
use vwapd::internal::mock::{HttpReply, RestFault};

use super::cast;
use crate::support::database::{Database, Kind};
use crate::support::exchange::Rig;
use crate::support::process::Process;

pub fn host_time() -> Time {
    Time::default() + SystemTime::UNIX_EPOCH.elapsed().unwrap()
}

pub async fn check(rig: &Rig) -> (Option<i32>, String) {
    run(rig, "check", "--connect").await
}

/// `flags` are split at spaces.
pub async fn run(rig: &Rig, command: &str, flags: &str) -> (Option<i32>, String) {
    outcome(Process::spawn(rig.command(command).args(flags.split_whitespace()))).await
}

/// The exit code, and the report with single spaces.
pub async fn outcome(mut process: Process) -> (Option<i32>, String) {
    let code = process.exit().await.code();
    (code, Vec::from_iter(process.log().split(' ').filter(|word| !word.is_empty())).join(" "))
}

#[track_caller]
pub fn assert_says((code, report): &(Option<i32>, String), expected_code: i32, texts: &[&str]) {
    assert!(
        *code == Some(expected_code) && texts.iter().all(|text| report.contains(text)),
        "{code:?}\n{report}"
    );
}

#[test]
fn every_venue_passes_and_then_fails_by_a_misspelt_symbol() {
    cast::for_each(cast::all(), async |venue| {
        let mut rig = cast::synthetic_rig(venue, host_time()).await;
        let [known, _, unknown] = cast::symbols(venue);
        if cast::is_for_stocks(venue) {
            let today = rig.exchange.minute() - 100;
            rig.symbols.iter().for_each(|symbol| rig.exchange.market().list(symbol, today));
        }
        let keys = match venue {
            "alpaca" | "massive" => "keys ok",
            "custom" => "keys - the feed has no key_file",
            _ => "keys - the venue needs none",
        };
        let parts = ["stream ok 2 subscriptions", "REST ok", keys, "symbols ok 2 ", "clock ok"];
        assert_says(&check(&rig).await, 0, &parts);

        rig.symbols.push(unknown.into());
        let hint = if cast::is_for_stocks(venue) {
            "misspelt".into()
        } else {
            format!("did you mean {known}")
        };
        assert_says(
            &check(&rig).await,
            1,
            &["stream ok", "REST ok", &format!("symbols FAILED {unknown}"), &hint],
        );
        assert_eq!(std::fs::read_dir(&rig.folder).unwrap().count(), 1, "only the config is there");
    });
}

#[test]
fn wrong_keys_are_named_but_not_shown() {
    cast::for_each(["alpaca", "massive"], async |venue| {
        let mut rig = cast::synthetic_rig(venue, host_time()).await;
        rig.env.iter_mut().for_each(|(_, key)| key.push_str("-wrong"));
        let outcome = check(&rig).await;
        assert_says(&outcome, 1, &["stream FAILED", "REST FAILED", "keys FAILED", "_API_KEY"]);
        assert!(!outcome.1.contains("made-up"), "{}", outcome.1);
    });
}

#[tokio::test]
async fn stream_and_rest_are_judged_apart() {
    let rig = cast::synthetic_rig("okx", host_time()).await;
    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(451, ""));
    assert_says(&check(&rig).await, 1, &["stream FAILED", "does not serve this region", "REST ok"]);
    rig.exchange.faults().clear();
    rig.exchange.faults().spoil_rest("", usize::MAX, RestFault::Hang);
    assert_says(&check(&rig).await, 1, &["stream ok", "REST FAILED no answer in 10 s"]);
}

#[tokio::test]
async fn the_clocks_offset_is_told() {
    let rig = cast::synthetic_rig("bybit", host_time() + Duration::from_secs(3600)).await;
    let (_, report) = check(&rig).await;
    let (before, _) = report.split_once(" s behind the venue").expect(&report);
    // The mock's clock stands still while the host's runs.
    assert!(
        (3300..=3600).contains(&before.rsplit(' ').next().unwrap().parse().unwrap()),
        "{report}"
    );
}

#[tokio::test]
async fn the_database_is_tried_too() {
    let rig = cast::synthetic_rig("bybit", host_time()).await;
    let file = rig.database_url.strip_prefix("sqlite://").unwrap();
    std::fs::write(file, "").unwrap();
    assert_says(&check(&rig).await, 0, &["database ok", "makes the tables"]);
    assert!(Process::spawn(&mut rig.command("migrate")).exit().await.success());
    let migrated = check(&rig).await;
    assert!(migrated.1.contains("database ok") && !migrated.1.contains("makes the tables"));

    let broken = cast::synthetic_rig("bybit", host_time()).await;
    std::fs::write(broken.database_url.strip_prefix("sqlite://").unwrap(), "not a database")
        .unwrap();
    assert_says(&check(&broken).await, 1, &["database FAILED", "stream ok"]);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn an_empty_timescale_database_passes_and_a_missing_one_fails() {
    let database = Database::new(Kind::Timescale).await;
    let mut rig = cast::synthetic_rig("bybit", host_time()).await;
    rig.database_url = database.url.clone();
    assert_says(&check(&rig).await, 0, &["database ok", "makes the tables"]);
    let mut url = url::Url::parse(&database.url).unwrap();
    url.set_path("vwapd_test_never_made");
    rig.database_url = url.into();
    assert_says(&check(&rig).await, 1, &["database FAILED", "does not exist"]);
}

#[tokio::test]
async fn exclusions_leave_symbols_out_of_a_pattern_and_of_its_growth() {
    let mut rig =
        Rig::binance(&["BTCUSDT", "ETHUSDT", "USDCUSDT", "XUPUSDT"], "2025-03-03T00:20:10Z").await;
    rig.symbols = ["*USDT", "!usdcusdt", "!*UPUSDT", "!ETHUSTD"].map(Into::into).into();
    let mut check = Process::spawn(rig.command("check").arg("--connect"));
    check.exit().await;
    for part in [
        "*USDT, not usdcusdt, not *UPUSDT",
        "2 symbols on the venue's list",
        "kB a day for 2 symbols",
        "!ETHUSTD matches nothing",
    ] {
        assert!(check.log().contains(part), "{}", check.log());
    }

    // Another feed may take an excluded symbol, but no other.
    for (symbol, is_valid) in [("USDCUSDT", true), ("*UPUSDT", true), ("ETHUSDT", false)] {
        rig.extra_config = format!("[[feeds]]\nvenue = 'bybit'\nsymbols = ['{symbol}']");
        assert_eq!(rig.command("check").output().unwrap().status.success(), is_valid, "{symbol}");
    }
    rig.extra_config.clear();
    for nothing_left in [["*USDT", "!*USDT"], ["BTCUSDT", "!BTC*"]] {
        rig.symbols = nothing_left.map(Into::into).into();
        let mut check = Process::spawn(rig.command("check").arg("--connect"));
        assert!(!check.exit().await.success() && check.log().contains("leave no symbol"));
    }
    rig.symbols = vec!["!BTCUSDT".into()];
    assert_eq!(rig.command("check").output().unwrap().status.code(), Some(78));
}
