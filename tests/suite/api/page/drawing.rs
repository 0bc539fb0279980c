//! The digits, the legend, the crossings and the axes of the chart.

use vwapd_core::indicator::VwapSettings;

use super::*;
use crate::support::exchange::Rig;
use crate::support::process::{Process, vwapd};

const PRICE_AXIS: &str = "$('#chart').layout.yaxis.range";

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_tells_apart_the_averages_bands_and_labels_of_cheap_and_pegged_coins() {
    let _turn = browser_turn().await;
    let server = Server::start(&VwapSettings::default()).await;
    // Each has a VWAP three quarters of a tick above its first price, and a σ of 0.2165 ticks.
    for (symbol, first, tick) in [("CHEAP", 0.00000120, 1e-8), ("PEGGED", 1.0, 1e-4)] {
        server
            .commit(symbol, &bars("2025-03-03T00:00Z", &[(first, 1.0), (first + tick, 3.0)]))
            .await;
        server.feed.symbols().get_mut(symbol).unwrap().tick_size = Some(tick);
    }
    server.feed.health().market_time = Some(time("2025-03-03T00:02:30Z"));
    let mut browser = Browser::open(&server.url("/")).await;
    for (row, price, vwap, bands) in [
        (0, "0.00000121", "0.00000120750", "1σ 0.00000120533 – 0.00000120967"),
        (1, "1.0001", "1.0000750", "2σ 1.0000317 – 1.0001183"),
    ] {
        let cell = |index| format!("$('#rows').rows[{row}]?.cells[{index}].textContent");
        browser.until(&format!("{} === '{price}' && {} === '{vwap}'", cell(1), cell(2))).await;
        browser.click(&format!("#rows tr:nth-child({})", row + 1)).await;
        let legend = [says("legend", &format!("VWAP{vwap}")), says("legend", bands)].join(" && ");
        browser.until(&format!("{IS_DRAWN} && {legend}")).await;
        let labels = "[...document.querySelectorAll('#chart .ytick')].map(it => it.textContent)";
        let mut labels: Vec<String> = serde_json::from_value(browser.value(labels).await).unwrap();
        let count = labels.len();
        labels.dedup();
        assert!(count >= 4 && labels.len() == count, "{labels:?}");
    }
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_hides_a_line_and_shows_any_lines_bands_from_the_legend() {
    let _turn = browser_turn().await;
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-03-02T00:00Z", &[(100.0, 1.0), (110.0, 3.0)])).await;
    let prices = [(100.0, 1.0), (100.0, 0.0), (100.0, 0.0), (100.0, 0.0), (120.0, 1.0)];
    server.commit("A", &bars("2025-03-03T00:00Z", &prices)).await;
    let mut browser = Browser::open(&server.url("/#anchor=2025-03-03T00:00Z")).await;
    browser.until(&format!("{IS_DRAWN} && {}", says("legend", "Anchored"))).await;
    let count = |name: &str| format!("{}.length", traces(name));

    for (name, band) in [
        ("rolling_vwap_5", "1σ 100.000 – 120.000"),
        ("previous", "1σ 105.335 – 109.665"),
        ("anchored", "2σ 95.858 – 124.142"),
    ] {
        let edges = count(&format!("{name}-band"));
        let item = format!("$('[data-name={name}]').parentElement.textContent");
        assert_eq!(browser.value(&edges).await, 0);
        browser.click(&format!("[data-bands={name}]")).await;
        browser.until(&format!("{edges} === 4 && {item}.includes('{band}')")).await;
        browser.click(&format!("[data-name={name}]")).await;
        browser.until(&format!("{edges} + {} === 0", count(name))).await;
    }
    browser.click("[data-name=vwap]").await;
    browser.until(&format!("{} + {} === 0", count("vwap"), count("vwap-band"))).await;
    browser.click("[data-name=vwap]").await;
    browser.until(&format!("{} > 0 && {} === 4", count("vwap"), count("vwap-band"))).await;
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_explains_crossings_without_a_webhook_and_the_demo_has_some() {
    let _turn = browser_turn().await;
    let server = Server::start(&VwapSettings::default()).await;
    let prices = [(10.0, 1.0), (20.0, 1.0), (6.0, 1.0), (24.0, 1.0)];
    server.commit("A", &bars("2025-03-03T00:00Z", &prices)).await;
    let mut browser = Browser::open(&server.url("/")).await;
    browser.until(&format!("{IS_DRAWN} && {}", says("legend", "Crossings"))).await;
    for (stamp, tooltip) in [
        ("2025-03-03T00:02Z", "00:02 Crossed below VWAP at 12.0000"),
        ("2025-03-03T00:03Z", "00:03 Crossed above VWAP at 15.0000"),
    ] {
        let place = place_of(&mut browser, stamp).await;
        browser.hover(place).await;
        browser
            .until(&format!("!$('#tooltip').hidden && $('#tooltip').textContent === '{tooltip}'"))
            .await;
    }
    let candle_colors = format!("[{CANDLES}.increasing.fillcolor, {CANDLES}.decreasing.fillcolor]");
    let color = format!("{}[0].marker.color", traces("crossings-up"));
    assert_eq!(browser.value(&format!("{candle_colors}.includes({color})")).await, false);

    let demo = Process::spawn(vwapd().args(["demo", "--listen", "127.0.0.1:0", "--speed", "1"]));
    browser
        .reopen(&format!("{}/#symbol=BTCUSDT&zoom=session", demo.url_after("Chart:").await))
        .await;
    browser.until(&format!("{IS_DRAWN} && {}.length === 1", traces("crossings-up"))).await;
}

/// Returns a CSV of bars from 04:00 to 20:00 on these days. The bar of 12:00 has a stray low.
fn stock_days(dates: &[&str]) -> String {
    let mut csv = String::from("time,open,high,low,close,volume\n");
    for date in dates {
        for minute in 240..1200 {
            let price = 500.0 + f64::from(minute) / 240.0;
            let low = if minute == 720 { 400.0 } else { price - 0.05 };
            let stamp = format!("{date} {:02}:{:02}", minute / 60, minute % 60);
            csv += &format!("{stamp},{price},{},{low},{price},100\n", price + 0.05);
        }
    }
    csv
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_shows_a_past_stock_day_whole_unflattened_and_without_closed_days() {
    let _turn = browser_turn().await;
    let rig = Rig::binance(&["BTCUSDT"], "2025-03-03T00:10:05Z").await;
    // Monday, 17 February, was a holiday.
    let file = stock_days(&["2025-02-13", "2025-02-14", "2025-02-18"]);
    super::symbols::import_stock(&rig, "SPY", &file);
    let daemon = rig.start_and_settle().await;
    let mut browser =
        Browser::open(&format!("{}/#symbol=SPY&date=2025-02-14", daemon.url().await)).await;
    browser.until(&has_candles(960)).await;

    let height = format!("({PRICE_AXIS}[1] - {PRICE_AXIS}[0])");
    browser.until(&format!("{height} < 8 && {}", says("clipped", "1 bar beyond the axis"))).await;
    browser.click("#prices-all").await;
    browser.until(&format!("{PRICE_AXIS}[0] < 400 && $('#clipped').hidden")).await;
    browser.click("#prices-auto").await;
    browser.until(&format!("{height} < 8")).await;
    let fitted = browser.value(&height).await;
    let (x, y) = browser.middle_of("#price-axis").await;
    browser.drag((x, y), (x, y - 100.0)).await;
    browser.until(&format!("{height} < 0.7 * {fitted} && location.hash.includes('prices=')")).await;

    browser.value("location.hash = '#symbol=SPY&date=2025-02-17&days=7'").await;
    let note = says(
        "symbol-notes",
        "2025-02-17 is a closed day, so this is the next session, 2025-02-18.",
    );
    browser
        .until(&format!("{} && {note} && $('#date').value === '2025-02-18'", has_candles(3 * 192)))
        .await;
    let range = "$('#chart').layout.xaxis.range";
    let minutes = browser.value(&format!("{range}[1] - {range}[0]")).await.as_f64().unwrap();
    assert!(minutes < 1.05 * 3.0 * 960.0, "the axis is {minutes} minutes long");
    let labels = browser
        .text("$('#chart').layout.xaxis.ticktext.filter(it => it.includes('Feb')).sort().join()")
        .await;
    assert_eq!(labels, "13 Feb,14 Feb,18 Feb");
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_shows_a_missing_day_and_a_day_without_volume_among_several_sessions() {
    let _turn = browser_turn().await;
    let server = Server::start(&VwapSettings::default()).await;
    for (date, volume) in [("03", 1.0), ("04", 0.0), ("06", 1.0)] {
        server.commit("A", &bars(&format!("2025-03-{date}T00:00Z"), &[(10.0, volume); 1440])).await;
    }
    let mut browser = Browser::open(&server.url("/#symbol=A&date=2025-03-06&days=7")).await;
    browser.until(IS_DRAWN).await;
    let caption = browser.text("$('#caption').textContent").await;
    assert!(
        caption.starts_with("3 of 7 sessions") && caption.contains("1,440 minutes missing"),
        "{caption}"
    );
    browser.until("$('#state').textContent === 'incomplete'").await;
    browser.until(&says("legend", "Previous VWAP10.0000of 2025-03-03")).await;
}
