//! The main path: the demo, the table, the chart, an anchor and a span.

use vwapd_core::indicator::VwapSettings;
use vwapd_core::vwap::{Anchor, AnchorKind};

use super::*;
use crate::support::process::{Process, eventually, vwapd};

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_searches_the_demo_and_sees_the_chart_advance() {
    let _turn = browser_turn().await;
    let arguments = ["demo", "--listen", "127.0.0.1:0", "--symbols", "BTCUSDT,ETHUSDT,SOLUSDT"];
    let demo = Process::spawn(vwapd().args(arguments));
    let mut browser = Browser::open(&demo.url_after("Chart:").await).await;
    browser.until(&format!("$('#rows').rows.length === 3 && {IS_DRAWN}")).await;

    browser.type_into("#search", "sol").await;
    browser.until("$('#rows').rows.length === 1").await;
    browser.click("#rows tr").await;
    browser.until(&format!("$('#name').textContent === 'SOLUSDT' && {IS_DRAWN}")).await;
    let newest = browser.value(&format!("{CANDLES}.x.at(-1)")).await;
    browser.until(&format!("{CANDLES}.x.at(-1) > {}", newest.as_i64().unwrap() + 1)).await;
    assert_eq!(browser.value("$('#link').textContent").await, "Live");
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_shows_tags_as_text_local_times_gaps_and_a_lost_server() {
    let _turn = browser_turn().await;
    const TAG: &str = "<img src=x onerror=alert(1)>";
    let mut vwap = VwapSettings::default();
    vwap.calendar.zone = jiff::tz::TimeZone::get("Asia/Kolkata").unwrap();
    let mut server = Server::start(&vwap).await;
    let mut browser = Browser::open(&server.url("/")).await;
    browser.until("$('#list-empty').innerText.startsWith('No symbols yet')").await;

    server.commit(TAG, &bars("2025-03-03T09:00Z", &[(1.0, 1.0), (1234.5, 1.0)])).await;
    server.feed.symbols().get_mut(TAG).unwrap().tick_size = Some(0.005);
    server.feed.health().rejected_symbols.insert(TAG.into(), TAG.into());
    server.show(server.crowd(10_000));
    browser.until(&format!("$('#count').textContent === '1–50 of 10,001' && {IS_DRAWN}")).await;
    for selector in ["#name", "#rows button", "#notes"] {
        browser.until(&format!("$('{selector}').textContent.includes('{TAG}')")).await;
    }
    assert_eq!(browser.value("document.images.length").await, 1, "only the logo");
    assert_eq!(browser.value("$('#rows').rows[0].cells[1].textContent").await, "1,234.500");
    assert_eq!(browser.value("$('#readout dd').textContent").await, "14:31");
    assert_eq!(browser.value("$('#state').textContent").await, "incomplete");

    browser.click("th[data-sort=price]").await;
    browser.click("th[data-sort=price]").await;
    browser.until("$('#rows button').textContent === 'S09999'").await;
    browser.click("#next").await;
    browser.until("$('#rows button').textContent === 'S09949'").await;
    assert_eq!(browser.errors, [""; 0]);

    server.stop();
    browser.until("$('#link').textContent === 'Disconnected' && !$('#offline').hidden").await;
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_anchors_reads_a_span_links_to_both_and_downloads_several_days() {
    let _turn = browser_turn().await;
    let low = Anchor { name: "low".into(), kind: AnchorKind::Since(time("2025-03-03T00:02Z")) };
    let server = Server::start(&VwapSettings { anchors: vec![low], ..Default::default() }).await;
    server.commit("A/B", &bars("2025-03-02T23:58Z", &STEPS[..2])).await;
    server.commit("A/B", &bars("2025-03-03T00:00Z", &STEPS)).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:04:30Z"));
    let mut browser = Browser::open(&server.url("/")).await;
    let line = |name: &str| format!("$('#chart').data.find(it => it.name === '{name}').y.join()");
    browser.until(IS_DRAWN).await;
    browser.until(&says("legend", "Previous VWAP17.5000")).await;
    browser.until(&says("legend", "VWAP low36.6667")).await;
    browser.until(&format!("{}.startsWith('30,36.66')", line("vwap_low"))).await;

    let [first, second, third] = [
        place_of(&mut browser, "2025-03-03T00:00Z").await,
        place_of(&mut browser, "2025-03-03T00:01Z").await,
        place_of(&mut browser, "2025-03-03T00:02Z").await,
    ];
    browser.drag(second, second).await;
    let is_anchored = format!("{}.startsWith('20,22.5,28.33')", line("anchored"));
    browser.until(&is_anchored).await;
    browser.drag(third, first).await;
    let has_span = says("span", "00:00 – 00:03 · VWAP 20.0000");
    browser.until(&has_span).await;
    let address =
        "#symbol=A%2FB&anchor=2025-03-03T00:01Z&from=2025-03-03T00:00Z&to=2025-03-03T00:03Z";
    assert_eq!(browser.value("location.hash").await, address);
    assert_eq!(browser.errors, [""; 0]);

    let mut browser = Browser::open(&server.url(&format!("/{address}"))).await;
    browser.until(&format!("{IS_DRAWN} && {is_anchored} && {has_span}")).await;
    browser.click("#clear-span").await;
    browser.click("[data-days='3']").await;
    browser.until(&format!("{IS_DRAWN} && {CANDLES}.x.length === 6")).await;
    assert_eq!(
        browser.value("location.hash").await,
        "#symbol=A%2FB&days=3&anchor=2025-03-03T00:01Z"
    );

    let folder = tempfile::tempdir().unwrap();
    browser.download_to(folder.path()).await;
    browser.click("#download").await;
    let path = folder.path().join("A-B_2025-03-03.csv");
    let mut file = eventually(async || csv::Reader::from_path(&path)).await;
    let lines: Vec<crate::calc::Line> = file.deserialize().map(Result::unwrap).collect();
    let column = |name: &str| lines.iter().map(|line| line[name].clone()).collect::<Vec<_>>();
    assert_eq!(column("vwap"), ["10.0", "17.5", "10.0", "17.5", "20.0", "25.714285714285715"]);
    assert_eq!(column("complete"), ["false", "false", "true", "true", "true", "true"]);
    assert_eq!(column("anchored_vwap")[..5], ["", "", "", "20", "22.5"]);
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_shows_a_replayed_stock_with_few_decimals_and_its_whole_name() {
    let _turn = browser_turn().await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("spy_one_minute_2021_april.csv");
    let row = |minute| format!("{},411.8,411.9,411.7,411.8586,100\n", 1_618_320_600 + 60 * minute);
    let rows: String = (0..900).map(row).collect();
    std::fs::write(&path, format!("time,open,high,low,close,volume\n{rows}")).unwrap();
    let demo =
        Process::spawn(vwapd().args(["demo", "--listen", "127.0.0.1:0", "--csv"]).arg(&path));
    let mut browser = Browser::open(&demo.url_after("Chart:").await).await;
    browser.until(IS_DRAWN).await;
    assert_eq!(browser.value("$('#rows').rows[0].cells[1].textContent").await, "411.859");
    browser
        .until("['#rows button', '#scroller'].map($).every(it => it.scrollWidth <= it.clientWidth)")
        .await;
}
