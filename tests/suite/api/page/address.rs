//! The address holds the whole view, and one act of the user is one entry in the history.

use vwapd_core::indicator::VwapSettings;

use super::*;

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_keeps_a_zoomed_span_past_midnight_and_in_a_link() {
    let _turn = browser_turn().await;
    let server = server_with_steps().await;
    let mut browser = Browser::open(&server.url("/")).await;
    browser.until(&has_candles(4)).await;
    let second = place_of(&mut browser, "2025-03-03T00:01Z").await;
    let third = place_of(&mut browser, "2025-03-03T00:02Z").await;
    browser.drag(second, third).await;
    browser.until(&says("span", "VWAP 22.5")).await;
    let without_zoom = browser.text("location.href").await;
    browser.click("#zoom").await;
    browser.until(&has_candles(2)).await;

    server.commit("A", &bars("2025-03-04T00:00Z", &[(77.0, 1.0)])).await;
    server.feed.health().market_time = Some(time("2025-03-04T00:01:30Z"));
    browser.until(&says("rows", "77.0")).await;
    let shows = |closes: &str| {
        let has_date = "$('#date').value === '2025-03-03' && !$('#latest').hidden";
        format!(
            "{IS_DRAWN} && {CANDLES}.close.join() === '{closes}' && {has_date} && {}",
            says("span", "VWAP 22.5")
        )
    };
    let with_zoom = browser.text("location.href").await;
    // A link without a date is what 0.2.0 made.
    let mut later = Browser::open(&without_zoom).await;
    later.until(&shows("10,20,30,40")).await;
    later.reopen(&with_zoom).await;
    later.until(&shows("20,30")).await;
    browser.until(&shows("20,30")).await;

    browser.click("#latest").await;
    browser.until(&format!("{} && $('#date').value === '2025-03-04'", has_candles(1))).await;
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_restores_the_lines_the_zoom_the_search_and_the_sort_from_a_link() {
    let _turn = browser_turn().await;
    let server = server_with_steps().await;
    server.commit("AB", &bars("2025-03-03T00:00Z", &[(99.0, 1.0)])).await;
    server.commit("C", &bars("2025-03-03T00:00Z", &[(5.0, 1.0)])).await;
    let mut browser = Browser::open(&server.url("/")).await;
    browser.until(&has_candles(4)).await;
    for selector in ["[data-zoom='1h']", "[data-bands=vwap]", "[data-name=crossings]", "#prices-in"]
    {
        browser.click(selector).await;
    }
    browser.type_into("#search", "a").await;
    browser.click("th[data-sort=price]").await;
    browser.click("th[data-sort=price]").await;
    browser.until(&format!("{NAMES} === 'AB,A'")).await;
    let look = format!(
        "JSON.stringify([{NAMES}, $('#search').value, $('#chart').layout.yaxis.range, \
         $('#chart').data.map(it => it.name), \
         [...document.querySelectorAll('[aria-pressed], th')].map(it => it.ariaPressed ?? it.ariaSort)])"
    );
    let before = browser.text(&look).await;
    let link = browser.text("location.href").await;
    assert!(link.ends_with("&hide=crossings&bands=none&search=a&sort=price&order=desc"), "{link}");

    browser.reopen(&link).await;
    browser.until(&format!("{IS_DRAWN} && {look} === {before:?}")).await;

    let nonsense =
        "days=x&anchor=noon&from=1&zoom=9..&prices=1..1&hide=constructor&sort=size&page=9";
    browser.reopen(&server.url(&format!("/#symbol=A&{nonsense}"))).await;
    browser.until(&format!("{} && {NAMES} === 'A,AB,C'", has_candles(4))).await;
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_makes_one_entry_of_a_typed_date_and_follows_back_with_the_focus_in_the_box() {
    let _turn = browser_turn().await;
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2024-12-12T00:00Z", &STEPS[..2])).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &STEPS)).await;
    let mut browser = Browser::open(&server.url("/#symbol=A")).await;
    let shows =
        |date: &str, candles| format!("$('#date').value === '{date}' && {}", has_candles(candles));
    browser.until(&shows("2025-03-03", 4)).await;
    let entries = browser.value("history.length").await.as_u64().unwrap();

    // The month and the day are the same, so that their order in the box does not matter.
    browser.value("$('#date').focus()").await;
    browser.press_each("12122024").await;
    browser.until(&shows("2024-12-12", 2)).await;
    assert_eq!(browser.value("history.length").await, entries + 1);

    browser.value("history.back()").await;
    browser.until(&shows("2025-03-03", 4)).await;
    assert_eq!(browser.value("document.activeElement.id").await, "date");
    browser.value("history.forward()").await;
    browser.until(&shows("2024-12-12", 2)).await;

    browser.click("#search").await;
    browser.press_each("xyz").await;
    browser.until("location.hash.endsWith('search=xyz')").await;
    assert_eq!(browser.value("history.length").await, entries + 2);
    browser.value("history.back()").await;
    browser.until(&format!("$('#search').value === '' && {NAMES} === 'A'")).await;
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_follows_the_newest_bar_again_after_a_zoom_and_a_selected_bar() {
    let _turn = browser_turn().await;
    let server = server_with_steps().await;
    let link = server.url("/#symbol=A&from=2025-03-03T00:01Z&to=2025-03-03T00:03Z");
    let mut browser = Browser::open(&link).await;
    browser.until(&says("span", "VWAP 22.5")).await;
    for button in ["#zoom", "#clear-span", "[data-zoom='4h']"] {
        browser.click(button).await;
        browser.until(IS_DRAWN).await;
    }
    assert_eq!(browser.value("location.hash").await, "#symbol=A&zoom=4h");
    browser.click("#earlier-bar").await;
    browser.until("$('#bar-time').textContent === '00:02'").await;

    server.commit("A", &bars("2025-03-04T00:00Z", &[(77.0, 1.0), (78.0, 1.0)])).await;
    browser.until(&format!("{} && $('#bar-time').textContent === '00:01'", has_candles(2))).await;
    browser.reopen(&link).await;
    browser
        .until(&says(
            "symbol-notes",
            "This session has ended. Latest shows the newest, 2025-03-04.",
        ))
        .await;
}
