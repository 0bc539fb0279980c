//! Traps of the crypto venues that show only in the running daemon.

use vwapd::internal::mock::{Exchange, Market, RestFault, symbol_names};
use vwapd_core::market::Span;

use super::cast;
use crate::support::exchange::time;
use crate::support::process::until;

const NOW: &str = "2025-03-03T00:40:50Z";

fn asked_for(exchange: &Exchange, part: &str) -> usize {
    exchange.requests().iter().filter(|entry| entry.request.target.contains(part)).count()
}

#[tokio::test]
async fn bybit_streams_more_symbols_than_one_request_takes() {
    let symbols = symbol_names(23);
    let exchange = cast::exchange("bybit", Market::synthetic(5, &symbols), time(NOW)).await;
    let rig = cast::rig(exchange, "bybit", &symbols);
    let _daemon = rig.start_and_settle().await;
    rig.advance_and_settle(1).await;
}

/// Without the list, the unknown symbol reaches the stream, where it takes others down with it.
#[test]
fn streaming_starts_without_the_instrument_list_and_survives_an_unknown_symbol() {
    cast::for_each(["bybit", "bybit-linear", "okx", "kraken", "coinbase", "gate"], async |venue| {
        let mut rig = cast::synthetic_rig(venue, time(NOW)).await;
        for part in ["instruments", "AssetPairs", "currency_pairs"] {
            rig.exchange.faults().spoil_rest(part, usize::MAX, RestFault::Reset);
        }
        if venue == "coinbase" {
            // Its list is the first request, and has no path of its own to match.
            rig.exchange.faults().spoil_rest("/products", 1, RestFault::Reset);
        }
        let unknown = cast::symbols(venue)[2];
        rig.symbols.push(unknown.into());
        let daemon = rig.start();
        rig.symbols.pop();
        rig.subscribed().await;
        cast::play(&rig, 3).await;
        assert!(daemon.logs("the venue refuses a symbol").await.contains(unknown));
    });
}

#[tokio::test]
async fn okx_backfills_older_days_from_its_history() {
    let rig = cast::synthetic_rig("okx", time(NOW)).await;
    let mut daemon = rig.start_and_settle().await;
    assert!(daemon.terminate().await.success());
    rig.exchange.skip_to(time("2025-03-04T08:00:50Z"));
    let _daemon = rig.start_and_settle().await;
    assert!(asked_for(&rig.exchange, "history-candles") > 0);
}

#[tokio::test]
async fn kraken_reaches_past_twelve_hours_with_trades_and_then_with_stored_bars() {
    let market = Market::synthetic(5, ["BTC/USD"]);
    let exchange = cast::exchange("kraken", market, time("2025-03-03T19:00:50Z")).await;
    let rig = cast::rig(exchange, "kraken", &["BTC/USD"]);
    let mut daemon = cast::start_and_play(&rig).await;
    assert!(daemon.terminate().await.success());
    let pages = asked_for(&rig.exchange, "Trades");
    assert!(pages >= 3, "{pages}");

    rig.exchange.skip_to(time("2025-03-03T20:00:50Z"));
    let _daemon = cast::start_and_play(&rig).await;
    assert_eq!(asked_for(&rig.exchange, "Trades"), pages);
}

/// Some fall in the backfill and some on the stream, where the bar before them has no successor.
#[test]
fn minutes_without_trades_count_on_neither_path() {
    cast::for_each(
        ["kraken", "coinbase", "hyperliquid", "alpaca", "massive", "custom"],
        async |venue| {
            let rig = cast::synthetic_rig(venue, time(NOW)).await;
            let symbol = &rig.symbols[0];
            let start = rig.exchange.minute();
            rig.exchange.market().remove(symbol, Span::new(start - 30, start - 20));
            rig.exchange.market().remove(symbol, Span::new(start + 5, start + 7));
            let story = async {
                let daemon = cast::start_and_play(&rig).await;
                cast::play(&rig, 6).await;
                daemon
            };
            let daemon = cast::with_heartbeats(&rig.exchange, story).await;
            let minutes = rig.exchange.minute().0 as u64 % 1440;
            assert_eq!(rig.newest_row(symbol, |row| row.complete).await.bars_in_day, minutes - 12);
            assert_eq!(daemon.metric("vwapd_reconnects_total").await, 0.0);
        },
    );
}

#[test]
fn a_bar_that_no_trade_follows_is_complete_without_rest() {
    cast::for_each(["kraken", "hyperliquid"], async |venue| {
        let rig = cast::synthetic_rig(venue, time(NOW)).await;
        let _daemon = cast::start_and_play(&rig).await;
        let symbol = &rig.symbols[0];
        rig.exchange.faults().spoil_rest(&symbol[..3], usize::MAX, RestFault::Reset);
        let next = rig.exchange.minute() + 1;
        rig.exchange.market().remove(symbol, Span::new(next, next + 9));
        rig.advance_and_settle(1).await;
    });
}

#[tokio::test]
async fn coinbases_last_match_shows_a_product_to_be_quiet_before_rest_can() {
    let rig = cast::synthetic_rig("coinbase", time(NOW)).await;
    let start = rig.exchange.minute();
    rig.exchange.market().remove("BTC-USD", Span::new(start - 6, start + 20));
    let story = async {
        let _daemon = rig.start();
        rig.subscribed().await;
        rig.newest_row("BTC-USD", |row| row.complete).await;
    };
    cast::with_heartbeats(&rig.exchange, story).await;
}

#[tokio::test]
async fn kraken_lets_rest_correct_a_bar_that_time_has_closed() {
    let rig = cast::synthetic_rig("kraken", time(NOW)).await;
    let symbol = &rig.symbols[0];
    let start = rig.exchange.minute();
    rig.exchange.market().remove(symbol, Span::new(start + 4, start + 60));
    let _daemon = cast::start_and_play(&rig).await;
    rig.exchange.faults().unfinished_symbols.insert(symbol.as_str().into());
    cast::with_heartbeats(&rig.exchange, cast::play(&rig, 3)).await;
}

#[tokio::test]
async fn coinbase_repairs_minutes_whose_trades_were_lost() {
    let rig = cast::synthetic_rig("coinbase", time(NOW)).await;
    let _daemon = cast::start_and_play(&rig).await;
    rig.exchange.faults().silent_symbols.insert("BTC-USD".into());
    rig.exchange.advance(1).await;
    rig.exchange.faults().clear();
    cast::play(&rig, 4).await;
}

#[tokio::test]
async fn okx_is_pinged_in_bare_text_and_renewed_on_its_notice() {
    let rig = cast::synthetic_rig("okx", time(NOW)).await;
    let daemon = rig.start_and_settle().await;
    until("a ping", || rig.exchange.messages().iter().any(|text| text == "ping")).await;
    rig.exchange.announce_shutdown().await;
    until("a new connection", || rig.exchange.handshakes().len() > 1).await;
    rig.subscribed().await;
    rig.advance_and_settle(1).await;
    assert_eq!(daemon.metric("vwapd_bad_frames_total").await, 0.0);
}

#[tokio::test]
async fn binance_gets_no_message_over_4000_bytes() {
    let symbols = Vec::from_iter((0..300).map(|index| format!("1000LONG{index:03}USDT")));
    let exchange = cast::exchange("binance", Market::synthetic(5, &symbols), time(NOW)).await;
    let rig = cast::rig(exchange, "binance", &symbols);
    let _daemon = rig.start();
    until("a subscription", || !rig.exchange.messages().is_empty()).await;
    assert!(rig.exchange.messages()[0].len() <= 4000);
    rig.subscribed().await;
    assert!(rig.exchange.messages().iter().all(|message| message.len() <= 4000));
    assert_eq!(rig.exchange.handshakes().len(), 1);
}

#[tokio::test]
async fn kraken_serves_a_tokenized_stock_that_its_list_leaves_out() {
    let symbols = ["AAPLx/USD", "BTC/USD"];
    let exchange = cast::exchange("kraken", Market::synthetic(5, symbols), time(NOW)).await;
    let rig = cast::rig(exchange, "kraken", &symbols);
    cast::start_and_play(&rig).await;
}

#[tokio::test]
async fn hyperliquid_streams_once_the_list_has_shown_which_coin_ends_its_connections() {
    let mut rig = cast::synthetic_rig("hyperliquid", time(NOW)).await;
    rig.exchange.faults().spoil_rest("meta", usize::MAX, RestFault::Reset);
    rig.symbols.push("AAA".into());
    let daemon = rig.start();
    rig.symbols.pop();
    daemon.logs("closed by the venue").await;
    rig.exchange.faults().clear();
    rig.subscribed().await;
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn gate_fetches_a_bar_whose_final_frame_was_left_out() {
    let rig = cast::synthetic_rig("gate", time(NOW)).await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.faults().unfinished_symbols.insert("BTC_USDT".into());
    rig.advance_and_settle(1).await;
}
