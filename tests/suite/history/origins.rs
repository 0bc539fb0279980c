//! A stored symbol has one origin, until it is forgotten.

use vwapd::internal::mock::Market;

use super::*;
use crate::support::process::until;
use crate::venues::cast;

/// Another venue, with other prices for the same names, on the same database.
async fn beside(first: &Rig, venue: &'static str, symbols: &[&str]) -> Rig {
    let exchange = cast::exchange(venue, Market::synthetic(2, symbols), first.exchange.now()).await;
    let mut rig = Rig::new(exchange, venue, symbols);
    rig.database_url.clone_from(&first.database_url);
    rig
}

#[tokio::test(flavor = "multi_thread")]
async fn another_venue_is_refused_until_the_symbol_is_forgotten() {
    let first = Rig::binance(&[SYMBOL], "2025-03-03T00:20:30Z").await;
    assert!(first.start_and_settle().await.terminate().await.success());
    let mut second = beside(&first, "binance-usdm", &[SYMBOL, "ETHUSDT"]).await;
    let daemon = second.start();
    let refusal = daemon.logs("are from binance, not binance-usdm").await;
    assert!(refusal.contains("symbol_prefix") && refusal.contains("vwapd forget --symbol BTCUSDT"));
    second.newest_row("ETHUSDT", |row| row.complete).await;
    let is_on = || second.exchange.subscriptions().iter().any(|set| set.contains("ETHUSDT"));
    until("ETHUSDT to be subscribed", is_on).await;
    second.exchange.advance(2).await;
    second.newest_row("ETHUSDT", |row| row.time == minute("03T00:21").start()).await;
    assert_right(&first).await;
    assert_eq!(daemon.metric("vwapd_rejected_symbols").await, 1.0);
    fail(&second, "check", "--connect", "BTCUSDT are from binance").await;
    fail(&second, "backfill", "--from 2025-03-02", "BTCUSDT are from binance").await;
    write_file(&second, &market_bars(&second, span("03T00:00", "03T00:10")));
    fail(&second, "import", "bars.csv --symbol BTCUSDT", "BTCUSDT are from binance").await;

    let log = fail(&second, "forget", "--symbol BTCUSDT", "--yes").await;
    assert!(
        log.contains("BTCUSDT (binance)") && log.contains("24 bars, 0 quiet minutes and 2 rows"),
        "{log}"
    );
    assert_right(&first).await;
    succeed(&second, "forget", "--symbol BTCUSDT --yes").await;
    second.symbols.truncate(1);
    second.subscribed().await;
    second.advance_and_settle(2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_daemon_beside_another_leaves_its_rows_exact() {
    let first = Rig::binance(&[SYMBOL], "2025-03-03T00:20:30Z").await;
    let _daemon = first.start_and_settle().await;
    let second = beside(&first, "bybit", &[SYMBOL]).await;
    let other = second.start();
    other.logs("are from binance, not bybit").await;
    second.exchange.advance(3).await;
    first.advance_and_settle(2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn forgetting_a_part_leaves_what_depends_on_it_incomplete_until_a_backfill() {
    let mut rig = wednesday().await;
    rig.extra_config = "anchors = ['week']".into();
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    let before = full_rows(&rig).await;
    fail(&rig, "forget", "--symbol BTC --yes", "nothing of BTC is stored").await;

    let part = "--symbol BTCUSDT --from 2025-03-04T10:00Z --to 2025-03-04T10:30Z --yes";
    assert!(succeed(&rig, "forget", part).await.contains("30 bars"));
    assert_eq!(completeness(&rig, "vwap").await, [true, false, true]);
    assert_eq!(completeness(&rig, "vwap_week").await, [true, false, false]);
    succeed(&rig, "forget", "--symbol BTCUSDT --from 2025-03-03 --to 2025-03-03 --yes").await;
    assert_eq!(completeness(&rig, "vwap").await, [false, true]);
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    assert_eq!(full_rows(&rig).await, before);
}
