//! The page says when values are stale or incomplete, and marks the bars that are not ordinary.

use serde_json::Value;
use vwapd::internal::mock::{HttpReply, RestFault};
use vwapd_core::market::Source;
use vwapd_engine::batch::{Batch, StoredBar};

use super::*;
use crate::support::exchange::Rig;
use crate::support::process::vwapd;

const DATA_COLUMN: &str = "[...$('#rows').rows].map(row => row.cells[5].textContent).join()";

fn is_in_state(link: &str, badge: &str, rows: &str) -> String {
    format!(
        "[$('#link').textContent, $('#state').textContent, {DATA_COLUMN}].join('|') === '{link}|{badge}|{rows}'"
    )
}

fn make_unavailable(rig: &Rig) {
    let mut faults = rig.exchange.faults();
    faults.refuse_handshakes = Some(HttpReply::new(503, ""));
    faults.spoil_rest("", usize::MAX, RestFault::Reply(HttpReply::new(503, "")));
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_shows_stale_values_as_stale_while_the_venue_is_down_and_after_a_restart() {
    let _turn = browser_turn().await;
    // The venue's clock is ahead of the host's, so that no bar is overdue by the host's clock.
    let tomorrow = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24);
    let mut rig =
        Rig::binance(&["BTCUSDT", "ETHUSDT"], &tomorrow.strftime("%FT00:10:05Z").to_string()).await;
    let names = std::mem::replace(&mut rig.symbols, vec!["*USDT".into()]);
    let mut daemon = rig.start();
    let url = daemon.url().await;
    rig.env.push(("VWAPD_HTTP__LISTEN", url.trim_start_matches("http://").to_owned()));
    let mut browser = Browser::open(&url).await;
    browser.until(&is_in_state("Live", "complete", "ok,ok")).await;

    make_unavailable(&rig);
    rig.exchange.drop_connections();
    let is_stale = is_in_state("No data", "stale", "stale,stale");
    browser.until(&is_stale).await;

    // With a pattern the daemon knows no symbol, and with names it has no values of its own.
    for symbols in [rig.symbols.clone(), names] {
        daemon.terminate().await;
        browser.until(&is_in_state("Disconnected", "stale", "stale,stale")).await;
        rig.symbols = symbols;
        daemon = rig.start();
        browser.until(&format!("{is_stale} && {NAMES} === 'BTCUSDT,ETHUSDT'")).await;
        browser
            .until(&says(
                "symbol-notes",
                "These values are stale: the feed binance is not updating them.",
            ))
            .await;
        assert_eq!(browser.value("getComputedStyle($('#chart')).filter").await, "grayscale(1)");
    }

    rig.exchange.faults().clear();
    browser.until(&is_in_state("Live", "complete", "ok,ok")).await;
    rig.exchange.advance(2).await;
    browser.until(&has_candles(12)).await;
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_shows_a_composites_members_and_its_problem_in_the_words_of_status() {
    let _turn = browser_turn().await;
    let mut rig = Rig::binance(&["BTCUSDT", "ETHUSDT"], "2025-03-03T00:10:05Z").await;
    rig.symbols.push("GONEUSDT".into());
    rig.extra_config =
        "[[composites]]\nsymbol = 'Mix'\nmembers = ['BTCUSDT', 'ETHUSDT', 'GONEUSDT']".into();
    let daemon = rig.start();
    let mut browser = Browser::open(&format!("{}/#symbol=Mix", daemon.url().await)).await;

    let end = rig.exchange.minute();
    let volume = |symbol: &str| -> f64 {
        let session = vwapd_core::market::Span::new(end - 10, end);
        rig.exchange.market().candles(symbol, session).map(|bar| bar.volume).sum()
    };
    let share = 100.0 * volume("BTCUSDT") / (volume("BTCUSDT") + volume("ETHUSDT"));
    let members = format!("BTCUSDT{share:.1}%,ETHUSDT{:.1}%,GONEUSDT0.0%missing", 100.0 - share);
    browser
        .until(&format!(
            "[...$('#member-list').children].map(it => it.textContent).join() === '{members}'"
        ))
        .await;

    let remarks = "[...$('#rows').querySelectorAll('small')].map(it => it.textContent).join()";
    browser.until(&format!("{remarks} === ',,rejected,member_incomplete'")).await;
    let status: Value =
        serde_json::from_str(&daemon.get("/api/v1/status?symbol=Mix").await.1).unwrap();
    for key in ["cause", "since", "detail", "advice"] {
        browser.until(&says("symbol-notes", status["problem"][key].as_str().unwrap())).await;
    }
    browser.click("#member-list li:last-child button").await;
    browser.until(&says("symbol-notes", "unknown symbol: the venue does not list it")).await;
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_marks_and_explains_outliers_overrides_and_revised_bars() {
    let _turn = browser_turn().await;
    let rig = Rig::binance(&["BTCUSDT"], "2025-03-04T00:10:05Z").await;
    let store = crate::support::database::open(&rig.database_url);
    let import = |close: f64| {
        let rows = (0..5).map(|minute| {
            let price = if minute == 1 { close } else { 10.0 };
            format!("2025-03-03T00:0{minute}Z,{price},{price},{price},{price},1\n")
        });
        let path = rig.folder.path().join("bars.csv");
        std::fs::write(
            &path,
            format!("time,open,high,low,close,volume\n{}", String::from_iter(rows)),
        )
        .unwrap();
        assert!(
            rig.command("import")
                .arg(path)
                .args(["--symbol", "A"])
                .output()
                .unwrap()
                .status
                .success()
        );
    };
    import(11.0);
    import(12.0);
    for (minute, change) in [("02", ["--bar", "9,9,9,9,1"].as_slice()), ("03", &["--drop"])] {
        let mut add = vwapd();
        add.args(["override", "add", "--symbol", "A", "--reason", "<b>bad</b>", "--config"])
            .arg(rig.write_config());
        add.args(["--time", &format!("2025-03-03T00:{minute}Z")]).args(change);
        assert!(add.output().unwrap().status.success());
    }
    let candle = bars("2025-03-03T00:05Z", &[(20_000.0, 1.0)])[0];
    let outlier = StoredBar { symbol: "A".into(), candle, source: Source::Outlier };
    store.write(&Batch { bars: vec![outlier], ..Batch::default() }, None).await.unwrap();

    let daemon = rig.start();
    let mut browser =
        Browser::open(&format!("{}/#symbol=A&hide=crossings", daemon.url().await)).await;
    browser.until(&has_candles(5)).await;
    let first = time("2025-03-03T00:00Z").seconds() / 60;
    for (kind, minutes) in [("revised", "1"), ("overrides", "2,3"), ("outliers", "5")] {
        let places = format!("{}[0].x.map(x => x - {first}).join()", traces(kind));
        assert_eq!(browser.text(&places).await, minutes);
    }
    browser.until(&says("mark-keys", "◆Outliers■Overrides●Revised")).await;
    for (minute, start, end) in [
        (1, "00:01 Revised: close 11.00 became close 12.00, by import on", ""),
        (2, "00:02 Override: close 10.00 became close 9.00, by override on", "(<b>bad</b>)"),
        (4, "00:03 Override: close 10.00 became no bar, by override on", "(<b>bad</b>)"),
        (5, "00:05 Outlier: the bar counts despite an anomalous price", ""),
    ] {
        let place = place_of(&mut browser, &format!("2025-03-03T00:0{minute}Z")).await;
        browser.hover(place).await;
        let text = "$('#tooltip').textContent";
        browser.until(&format!("{text}.startsWith('{start}') && {text}.endsWith('{end}')")).await;
    }
    assert_eq!(browser.errors, [""; 0]);
}
