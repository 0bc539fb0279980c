//! The page in a real browser.

use vwapd::internal::indicator::VwapSettings;

use super::browser::Browser;
use super::server::{Server, bars};
use crate::support::process::{Process, vwapd};

const CANDLES: &str = "$('#chart').data.find(trace => trace.type === 'candlestick')";
const IS_DRAWN: &str = "$('#chart-empty').hidden && $('#chart .boxlayer path') !== null";

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_searches_the_demo_and_sees_the_chart_advance() {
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
