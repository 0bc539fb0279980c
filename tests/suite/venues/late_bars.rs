//! Coinbase and Kraken, whose REST bars come late, change, or are rounded.

use vwapd::internal::mock::Market;
use vwapd_core::market::Span;

use super::cast;
use super::connect::{assert_says, run};
use crate::support::exchange::time;

const NOW: &str = "2025-03-03T00:40:50Z";

#[test]
fn a_rest_bar_that_grows_within_two_minutes_is_never_in_a_complete_row() {
    cast::for_each(["coinbase", "kraken"], async |venue| {
        let rig = cast::synthetic_rig(venue, time(NOW)).await;
        let symbol = &rig.symbols[0];
        let minute = rig.exchange.minute() - 1;
        let whole = rig.exchange.market().candle(symbol, minute).unwrap();
        let mut part = whole;
        part.volume /= 2.0;
        rig.exchange.market().set(symbol, part);
        let _daemon = rig.start();
        rig.subscribed().await;
        assert!(!rig.newest_row(symbol, |row| row.time == whole.time).await.complete);
        rig.exchange.market().set(symbol, whole);
        cast::play(&rig, 3).await;
    });
}

#[test]
fn backfill_leaves_the_last_two_minutes_missing() {
    cast::for_each(["coinbase", "kraken"], async |venue| {
        let rig = cast::synthetic_rig(venue, time(NOW)).await;
        assert_says(&run(&rig, "backfill", "--from 2025-03-03").await, 0, &[]);
        let row = rig.newest_row(&rig.symbols[0], |_| true).await;
        assert_eq!((row.bars_in_day, row.complete), (38, false));
    });
}

#[tokio::test]
async fn a_minute_whose_trades_coinbase_streamed_is_not_quiet_while_rest_lacks_it() {
    let rig = cast::synthetic_rig("coinbase", time(NOW)).await;
    let _daemon = cast::start_and_play(&rig).await;
    let minute = rig.exchange.minute();
    let bar = rig.exchange.market().candle("BTC-USD", minute).unwrap();
    rig.exchange.drop_connections();
    rig.exchange.market().remove("BTC-USD", Span::single(minute));
    rig.exchange.advance(15).await;
    let newest = (rig.exchange.minute() - 1).start();
    rig.newest_row("BTC-USD", |row| row.time == newest).await;
    rig.subscribed().await;
    rig.exchange.advance(3).await;
    let newest = (rig.exchange.minute() - 1).start();
    rig.newest_row("ETH-USD", |row| row.time == newest && row.complete).await;
    tokio::time::sleep(std::time::Duration::from_secs(3)).await;
    assert!(!rig.newest_row("BTC-USD", |row| row.time == newest).await.complete);
    rig.exchange.market().set("BTC-USD", bar);
    cast::play(&rig, 1).await;
}

#[tokio::test]
async fn krakens_rounded_vwap_is_no_revision_of_bars_built_from_trades() {
    let market = Market::synthetic(5, ["BTC/USD"]);
    let exchange = cast::exchange("kraken", market, time("2025-03-03T02:00:50Z")).await;
    let mut rig = cast::rig(exchange, "kraken", &["BTC/USD"]);
    rig.extra_config = "price = \"traded\"".into();
    let day = rig.exchange.minute() - 120;
    let later = rig.exchange.minute() - 10;
    rig.exchange.market().remove("BTC/USD", Span::new(later, day + 1430));
    assert_says(&run(&rig, "backfill", "--from 2025-03-03").await, 0, &[]);
    rig.exchange.skip_to(time("2025-03-04T00:30:00Z"));
    assert_says(&run(&rig, "backfill", "--from 2025-03-03 --to 2025-03-03").await, 0, &[]);
    assert_says(&run(&rig, "verify", "--date 2025-03-03").await, 0, &["bars different: 0"]);
}
