//! The page works by touch, and by the keyboard alone.

use super::*;

fn reads(bar: &str) -> String {
    format!("$('#readout dd').textContent === '{bar}'")
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_on_a_phone_reads_a_tapped_bar_and_anchors_only_by_the_button() {
    let _turn = browser_turn().await;
    let server = server_with_steps().await;
    server.commit("CHEAP/COIN", &bars("2025-03-03T00:00Z", &[(0.00000123, 1.0)])).await;
    let mut browser = Browser::open_on_phone(&server.url("/")).await;
    browser.until(&has_candles(4)).await;
    let third = place_of(&mut browser, "2025-03-03T00:02Z").await;
    browser.tap(third).await;
    browser.until(&format!("{} && {}", reads("00:02"), says("legend", "VWAP20.0000"))).await;
    assert_eq!(browser.value("location.hash").await, "#symbol=A");

    for button in ["#earlier-bar", "#set-anchor"] {
        let place = browser.middle_of(button).await;
        browser.tap(place).await;
        browser.until(&reads("00:01")).await;
    }
    browser.until("location.hash === '#symbol=A&anchor=2025-03-03T00:01Z'").await;
    browser.until(&says("legend", "Anchored20.0000")).await;
    let parts = "document.querySelectorAll('html, #scroller, td')";
    browser
        .until(&format!(
            "innerWidth === 390 && [...{parts}].every(it => it.scrollWidth <= it.clientWidth)"
        ))
        .await;
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_opens_a_symbol_reads_bars_anchors_and_spans_by_keyboard() {
    let _turn = browser_turn().await;
    let server = server_with_steps().await;
    server.commit("B", &bars("2025-03-03T00:00Z", &STEPS)).await;
    let mut browser = Browser::open(&server.url("/")).await;
    browser.until(&format!("{IS_DRAWN} && {NAMES} === 'A,B'")).await;
    browser.press_all(&["/", "ArrowDown", "ArrowDown"]).await;
    // The row keeps the focus when a new symbol moves it.
    server.commit("AA", &bars("2025-03-03T00:00Z", &STEPS)).await;
    browser.until(&format!("{NAMES} === 'A,AA,B'")).await;
    browser.press("Enter").await;
    browser.until(&format!("$('#name').textContent === 'B' && {IS_DRAWN}")).await;

    for _ in 0..30 {
        if browser.value("document.activeElement.id").await != "chart" {
            browser.press("Shift+Tab").await;
        }
    }
    browser.press_all(&["Home", "ArrowRight"]).await;
    browser
        .until(&format!(
            "{} && {}",
            reads("00:01"),
            says("spoken", "00:01, close 20.0000, VWAP 17.5000")
        ))
        .await;
    browser.press_all(&["Enter", "Shift+ArrowRight", "Shift+ArrowRight", "Shift+ArrowLeft"]).await;
    browser.until(&says("span", "00:01 – 00:03 · VWAP 22.5000")).await;
    browser.until(&says("legend", "Anchored22.5000")).await;
    browser.press("z").await;
    browser.until(&has_candles(2)).await;
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_keeps_the_focus_in_the_detail_when_the_pressed_button_goes() {
    let _turn = browser_turn().await;
    let server = server_with_steps().await;
    let mut browser = Browser::open(&server.url("/#symbol=A&date=2025-03-03")).await;
    browser.until(IS_DRAWN).await;
    browser.value("$('#latest').focus()").await;
    browser.press("Enter").await;
    browser.until("$('#latest').hidden && document.activeElement.id === 'chart'").await;
}
