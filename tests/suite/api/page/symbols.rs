//! The table lists every stored symbol, and searches and filters them.

use vwapd_core::indicator::VwapSettings;

use super::*;
use crate::support::database::{Database, Kind};
use crate::support::exchange::Rig;

/// Imports a CSV whose times are New York's, with the sessions of the NYSE.
pub fn import_stock(rig: &Rig, symbol: &str, csv: &str) {
    let path = rig.folder.path().join("stock.csv");
    std::fs::write(&path, csv).unwrap();
    let session = ["--timezone", "America/New_York", "--calendar", "XNYS", "--assume-complete"];
    let mut import = rig.command("import");
    let output = import.arg(path).args(["--symbol", symbol]).args(session).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[tokio::test]
#[ignore = "needs chromium and TEST_DATABASE_URL"]
async fn chromium_finds_an_imported_stock_on_timescale_and_charts_its_own_session() {
    let _turn = browser_turn().await;
    let database = Database::new(Kind::Timescale).await;
    let mut rig = Rig::binance(&["BTCUSDT"], "2025-03-03T00:10:05Z").await;
    rig.database_url = database.url.clone();
    let daemon = rig.start_and_settle().await;
    let mut browser = Browser::open(&daemon.url().await).await;
    browser.until(&format!("{NAMES} === 'BTCUSDT' && {IS_DRAWN}")).await;

    // Midnight UTC lies between the two bars.
    let bars = "2025-02-14 18:59,100,100,100,100,1\n2025-02-14 19:00,110,110,110,110,3\n";
    import_stock(&rig, "SPY", &format!("time,open,high,low,close,volume\n{bars}"));
    browser.type_into("#search", "spy").await;
    browser.until(&format!("{NAMES} === 'SPY'")).await;
    let cells = "[...$('#rows').rows[0].cells].map(it => it.textContent).filter((_, at) => at !== 4).join(' ')";
    assert_eq!(browser.text(cells).await, "SPY 110.000 107.500 +1.15σ stale");
    browser.press("Enter").await;
    browser.until(&format!("{} && {}", has_candles(2), says("legend", "VWAP107.500"))).await;
    browser.until(&says("symbol-notes", "No daemon follows SPY.")).await;
    assert_eq!(
        browser.text("$('#date').value + ' ' + $('#readout dd').textContent").await,
        "2025-02-14 19:00"
    );
    assert_eq!(browser.value(&says("caption", "times in America/New_York")).await, true);
    assert_eq!(browser.errors, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_searches_without_separators_filters_by_distance_and_keeps_names_whole() {
    let _turn = browser_turn().await;
    const LONG: &str = "AN_EXCEEDINGLY_LONG_NAME_OF_A_PERPETUAL_CONTRACT_ON_SOME_VENUE";
    let server = Server::start(&VwapSettings::default()).await;
    // The less volume the second bar has, the more σ its close is from the VWAP.
    for (symbol, close, volume) in [
        ("1000PEPE-USDT", 110.0, 0.1),
        (LONG, 110.0, 3.0),
        ("AWBTCUSDT", 110.0, 3.0),
        ("BTCUSDT", 90.0, 0.01),
    ] {
        server.commit(symbol, &bars("2025-03-03T00:00Z", &[(100.0, 1.0), (close, volume)])).await;
    }
    let mut browser = Browser::open(&server.url("/")).await;
    browser.until(&format!("$('#rows').rows.length === 4 && {IS_DRAWN}")).await;
    let lines = "[...$('#rows').querySelectorAll('button')].map(it => it.offsetHeight < 25).join()";
    assert_eq!(browser.text(lines).await, "true,false,true,true");
    assert_eq!(
        browser.value("$('#scroller').scrollWidth <= $('#scroller').clientWidth").await,
        true
    );

    browser.click("#beyond").await;
    browser.until(&format!("{NAMES} === '1000PEPE-USDT,BTCUSDT'")).await;
    browser.click("#beyond").await;
    // Enter comes before the table has the matches.
    browser.type_into("#search", "btc/usdt").await;
    browser.press("Enter").await;
    browser
        .until(&format!("$('#name').textContent === 'BTCUSDT' && {NAMES} === 'BTCUSDT,AWBTCUSDT'"))
        .await;
    assert_eq!(browser.errors, [""; 0]);
}
