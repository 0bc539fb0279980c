//! The CSV holds the minute records, and an anchor gives every bar a value.

use vwapd_core::indicator::VwapSettings;

use super::*;
use crate::calc::Line;
use crate::support::process::{eventually, vwapd};

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_gives_each_bar_and_record_the_value_of_an_old_anchor() {
    let _turn = browser_turn().await;
    // The name needs quotes in a CSV.
    const NAME: &str = "A,\"B\"";
    let server = Server::start(&VwapSettings::default()).await;
    server.commit(NAME, &bars("2025-01-02T00:00Z", &[(100.0, 1.0)])).await;
    server.commit(NAME, &bars("2025-03-03T00:00Z", &STEPS)).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:04:30Z"));
    let mut browser = Browser::open(&server.url("/#anchor=2025-01-02T00:00Z")).await;
    let anchored = ["55", "34", "33.333333333333336", "35"];
    let line = format!("{}.flatMap(it => it.y).filter(Boolean).join()", traces("anchored"));
    browser.until(&format!("{IS_DRAWN} && {line} === '{}'", anchored.join(","))).await;

    let folder = tempfile::tempdir().unwrap();
    browser.download_to(folder.path()).await;
    browser.click("#download").await;
    let path = folder.path().join("A-B-_2025-03-03.csv");
    let downloaded = eventually(async || std::fs::read_to_string(&path)).await;
    let mut export = vwapd();
    export.env("VWAPD_DATABASE__URL", &server.database.url).args([
        "export",
        "--from",
        "2025-03-03",
    ]);
    let exported = String::from_utf8(export.output().unwrap().stdout).unwrap();
    assert_eq!((downloaded.lines().count(), exported.lines().count()), (5, 5));
    for (ours, record) in downloaded.lines().zip(exported.lines()) {
        assert!(ours.starts_with(&format!("{record},")), "{ours} does not start with {record}");
    }

    let mut reader = csv::Reader::from_reader(downloaded.as_bytes());
    let lines: Vec<Line> = reader.deserialize().map(Result::unwrap).collect();
    let column = |name: &str| Vec::from_iter(lines.iter().map(|line| line[name].clone()));
    assert_eq!(column("anchored_vwap"), anchored);
    assert_eq!(column("anchored_vwap_complete"), ["false"; 4]);
    assert_eq!(column("symbol"), [NAME; 4]);
    assert_eq!(browser.errors, [""; 0]);
}
