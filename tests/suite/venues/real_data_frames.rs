//! Every sample of wire data for an endpoint that vwapd uses.

use vwapd::internal::venue::{Page, Reply, RestError};
use vwapd::{Candle, Time};

use super::transcript::{NOTHING, Transcript, decode, describe, query, venue};
use crate::support::data;
use crate::support::exchange::time;

fn read(file: &str) -> String {
    std::fs::read_to_string(data::path(&format!("venues/frames/{file}"))).unwrap()
}

fn hear(venue: &str, symbols: &[&str], file: &str) -> Vec<String> {
    Transcript::new(venue, symbols).hear(&read(file))
}

fn page(venue: &str, symbol: &str, file: &str) -> Page<Candle> {
    decode(venue, &query(symbol, Time::default(), 1), 200, &read(file)).unwrap()
}

#[track_caller]
fn assert_page(page: &Page<Candle>, length: usize, first: &str, next: Option<&str>) {
    assert_eq!((page.items.len(), &*describe(&page.items[0])), (length, first));
    assert_eq!(page.next.as_deref(), next);
    page.items.iter().for_each(|bar| bar.validate().unwrap());
}

fn failure(venue: &str, status: u16, file: &str) -> RestError {
    decode(venue, &query("X", Time::default(), 1), status, &read(file)).unwrap_err()
}

/// Each instrument that is trading, with its tick and lot size.
fn instruments(name: &str, file: &str) -> Vec<String> {
    let page = venue(name).decode_instruments(&Reply { status: 200, body: read(file).as_bytes() });
    let size = |size: Option<f64>| size.map_or("none".into(), |size| size.to_string());
    let trading = page.unwrap().items.into_iter().filter(|each| each.is_trading);
    trading
        .map(|each| format!("{} {} {}", each.symbol, size(each.tick_size), size(each.lot_size)))
        .collect()
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn binance() {
    assert_eq!(
        hear("binance", &["BTCUSDT"], "binance/ws_control.example.jsonl"),
        ["subscribed BTCUSDT", "notice", "close Renew", "close Renew"]
    );
    let mut spot = Transcript::new("binance", &["NKNUSDT"]);
    assert_eq!(spot.hear(&read("binance/ws_spot_kline_1m.jsonl")), NOTHING);
    assert_eq!(spot.clock, Some(Time::from_millis(1_633_998_534_486)));
    assert_eq!(
        hear("binance", &[], "binance/ws_spot_kline_1m_empty_minutes.jsonl"),
        [
            "bar XEMUSDT 19:13 0.0411 0.0411 0.0411 0.0411 243 9.99",
            "bar BELBTC 19:13 0.00002369 0.00002369 0.00002369 0.00002369 0 0.00",
        ]
    );
    assert_eq!(
        hear("binance-us", &[], "binance/ws_us_kline_1m.jsonl"),
        ["bar OMGBUSD 00:24 13.7212 13.8076 13.7212 13.7664 536.51 7387.12"]
    );
    assert_eq!(
        hear("binance-usdm", &[], "binance/ws_usdm_kline_1m.jsonl"),
        [
            "bar SUSHIUSDT 22:25 7.608 7.618 7.607 7.617 3005 22875.86",
            "bar AKROUSDT 22:25 0.01731 0.01733 0.01731 0.01733 235736 4082.64",
        ]
    );

    let spot = page("binance", "BTCUSDT", "binance/rest_spot_klines_1m.json");
    assert_page(&spot, 60, "04:42 9033.34 9039.99 9032.75 9033.15 31.192968 281893.09", None);
    let futures = page("binance-usdm", "BTCUSDT", "binance/rest_usdm_klines_1d.json");
    assert_page(&futures, 6, "00:00 16537.5 16618.8 16488 16610.3 105502.965 1746449849.74", None);
    let error = failure("binance", 400, "binance/rest_error_invalid_symbol.example.json");
    assert!(matches!(error, RestError::UnknownSymbol(_)));
    assert_eq!(
        instruments("binance", "binance/rest_spot_exchange_info.json"),
        ["ETHBTC 0.00001 0.0001", "BTCUSDT 0.01 0.00001", "ETHUSDT 0.01 0.0001"]
    );
    assert_eq!(
        instruments("binance-usdm", "binance/rest_usdm_exchange_info.json"),
        ["BTCUSDT 0.1 0.001", "ETHUSDT 0.01 0.001"]
    );
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn bybit() {
    assert_eq!(
        hear("bybit-linear", &[], "bybit/ws_linear_kline_1m.jsonl"),
        [
            "bar BTCUSDT 21:26 65119.9 65119.9 65114.2 65114.2 3.712 241712.14",
            "bar DOGEUSDT 21:26 0.07055 0.07055 0.07052 0.07053 690173 48679.57",
        ]
    );
    assert_eq!(
        hear("bybit", &[], "bybit/ws_spot_kline_1m.jsonl"),
        ["bar BTCUSDT 21:26 65140.4 65140.5 65140.4 65140.5 0.15388 10023.81"]
    );
    // The recorder chose other request ids than ours.
    let control = read("bybit/ws_spot_control.jsonl");
    let answer = |symbol: &str| {
        Transcript::new("bybit", &[symbol])
            .hear(&control.replace(&format!("\"kline.1.{symbol}\""), "\"1\""))
    };
    assert_eq!(answer("BTCUSDT"), ["subscribed BTCUSDT", "notice"]);
    assert_eq!(answer("ZZZNOPE"), ["refused ZZZNOPE"]);

    let spot = page("bybit", "BTCUSDT", "bybit/rest_spot_kline_1m.json");
    assert_page(&spot, 2, "15:21 28959.94 28970.63 28940.26 28945.63 7.484936 216697.24", None);
    let error = failure("bybit", 200, "bybit/rest_error_invalid_symbol.json");
    assert!(matches!(error, RestError::UnknownSymbol(_)));
    assert_eq!(
        instruments("bybit", "bybit/rest_instruments_spot.json"),
        ["BTCUSDT 0.1 0.000001", "DOGEUSDT 0.00001 0.1"]
    );
    assert_eq!(
        instruments("bybit-linear", "bybit/rest_instruments_linear.json"),
        ["BTCUSDT 0.1 0.001", "DOGEUSDT 0.00001 1"]
    );
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn okx() {
    // These confirm other channels than ours.
    assert_eq!(hear("okx", &["BTC-USDT"], "okx/ws_ack_2022.jsonl"), NOTHING);
    assert_eq!(hear("okx", &["BTC-USDT"], "okx/ws_control.example.jsonl"), ["close Renew"]);
    assert_eq!(hear("okx", &["BTC-USDT"], "okx/ws_error_60018.jsonl"), ["refused BTC-USDT"]);
    assert_eq!(hear("okx", &[], "okx/ws_candle1m.jsonl"), NOTHING);
    let as_if_final = read("okx/ws_candle1m.jsonl").replace(r#""0"]]"#, r#""1"]]"#);
    assert_eq!(
        Transcript::new("okx", &NOTHING).hear(&as_if_final),
        [
            "bar BTC-USDT 11:02 77082.7 77116.6 77082.6 77116.6 1.5784361 121697.29",
            "bar BTC-USDT-SWAP 16:42 79914.6 79920.3 79906.6 79906.6 5.3741 429459.13",
        ]
    );

    let swap = page("okx", "BTC-USDT-SWAP", "okx/rest_swap_candles_1m.json");
    assert_page(&swap, 2, "23:54 102806.1 102820.4 102806.1 102820.4 10.4037 1069603.35", None);
    assert!(matches!(
        failure("okx", 200, "okx/rest_error_51001.example.json"),
        RestError::UnknownSymbol(_)
    ));
    assert_eq!(
        instruments("okx", "okx/rest_instruments_spot.json")[..2],
        ["BTC-USD 0.1 0.00000001", "ETH-USD 0.01 0.000001"]
    );
    assert_eq!(
        instruments("okx", "okx/rest_instruments_swap.json"),
        ["BTC-USD-SWAP 0.1 none", "ETH-USDT-SWAP 0.01 0.001", "BTC-USDT-SWAP 0.1 0.0001"]
    );
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn kraken() {
    let mut stream = Transcript::new("kraken", &["BTC/USDT"]);
    assert_eq!(stream.hear(&read("kraken/ws_v2_snapshot.jsonl")), ["subscribed BTC/USDT"]);
    assert_eq!(stream.settle("2026-09-10T17:45:05Z"), NOTHING, "the whole snapshot is a replay");
    assert_eq!(stream.hear(&read("kraken/ws_v2_update_and_error.jsonl")), ["refused XBT/USD"]);
    assert_eq!(
        stream.settle("2026-09-25T17:49:05Z"),
        [
            "bar BTC/USD 17:48 83729.5 83745.2 83729.4 83744.3 0.21155628 17714.96",
            "unchecked BTC/USD 17:48"
        ]
    );
    assert_eq!(stream.hear(&read("kraken/ws_v2_pong.example.jsonl")), NOTHING);
    assert_eq!(stream.clock, Some(time("2023-09-25T09:05:00.123Z")));

    let recent = query("BTC/USDT", time("2025-11-10T12:37:00Z"), 700);
    let candles = decode("kraken", &recent, 200, &read("kraken/rest_ohlc_1m.json")).unwrap();
    // The first 20 rows lie before the span, and 12 of the 505 with trades are among them.
    assert_page(
        &candles,
        505 - 12,
        "12:37 105948.9 105948.9 105948.9 105948.9 0.00018598 19.70",
        None,
    );
    let mut old = query("BTC/USD", time("2026-09-25T18:10:00Z"), 1);
    old.now = time("2026-09-27T00:00:00Z");
    let trades = decode("kraken", &old, 200, &read("kraken/rest_trades.json")).unwrap();
    assert_page(&trades, 1, "18:10 83930.3 83935.4 83928 83935.4 0.00601134 504.56", None);
    let error = failure("kraken", 200, "kraken/rest_error_unknown_pair.example.json");
    assert!(matches!(error, RestError::UnknownSymbol(_)));
    assert_eq!(instruments("kraken", "kraken/rest_asset_pairs.json"), ["BTC/USDT 0.1 0.00000001"]);
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn coinbase() {
    let mut stream = Transcript::new("coinbase", &["SKL-USD", "BAND-GBP"]);
    let heard = stream.hear(&read("coinbase/ws_exchange_matches.jsonl"));
    assert_eq!(heard, ["subscribed BAND-GBP", "subscribed SKL-USD"], "the first minute is partial");
    let mut heartbeat = |product: &str, id: u64| {
        stream.hear(&format!(
            r#"{{"type":"heartbeat","product_id":"{product}","last_trade_id":{id},"time":"2021-04-17T16:45:02Z"}}"#
        ))
    };
    assert_eq!(
        heartbeat("SKL-USD", 1_568_319),
        ["bar SKL-USD 16:44 0.791 0.7912 0.7901 0.7902 6635.3 5244.93"]
    );
    assert_eq!(
        heartbeat("BAND-GBP", 881_617),
        ["bar BAND-GBP 16:44 14.7646 14.7646 14.7646 14.7646 36 531.53"]
    );
    assert_eq!(
        hear("coinbase", &["NOPE-USD"], "coinbase/ws_exchange_error.example.jsonl"),
        ["refused NOPE-USD"]
    );

    let candles = page("coinbase", "BTC-USD", "coinbase/rest_exchange_candles_1m.json");
    assert_page(&candles, 4, "05:57 115733.6 115743.7 115703.97 115739.93 0.61798602", None);
    let error = failure("coinbase", 404, "coinbase/rest_exchange_error_not_found.example.json");
    assert!(matches!(error, RestError::UnknownSymbol(_)));
    let error = failure("coinbase", 400, "coinbase/rest_exchange_error_range.json");
    assert!(matches!(error, RestError::Refused(cause) if cause.contains("exceeds 300")));
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn gate() {
    // The last of the six rows is still open.
    let candles = page("gate", "BTC_USDT", "gate/rest_candlesticks_1m.json");
    assert_page(&candles, 5, "15:26 83853.4 83864.5 83829.6 83859 4.238184 355349.01", None);
    // Of the other two pairs, one cannot be traded and one can only be sold.
    assert_eq!(
        instruments("gate", "gate/rest_currency_pairs.json"),
        ["BTC_USDT 0.1 0.000001", "ETH_USDT 0.01 0.0001"]
    );
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn hyperliquid() {
    // The recorder had asked for daily bars.
    let confirmation = read("hyperliquid/ws_ack.jsonl").replace("1d", "1m");
    assert_eq!(Transcript::new("hyperliquid", &["HYPE"]).hear(&confirmation), ["subscribed HYPE"]);

    let mut stream = Transcript::new("hyperliquid", &["BTC"]);
    assert_eq!(
        stream.hear(&read("hyperliquid/ws_candle_1m.jsonl")),
        ["bar BTC 17:50 83765 83770 83756 83765 0.3317"]
    );
    assert_eq!(stream.settle("2026-09-25T17:52:04Z"), NOTHING);
    let closed = stream.settle("2026-09-25T17:52:05Z");
    assert_eq!(closed[0], "bar BTC 17:51 83765 83805 83760 83801 1.2044");
    assert_eq!(Vec::from_iter(stream.traded), ["17:50", "17:51"]);

    // MATIC is delisted.
    assert_eq!(
        instruments("hyperliquid", "hyperliquid/rest_meta.json"),
        [
            "BTC 0.1 0.00001",
            "ETH 0.01 0.0001",
            "ATOM 0.0001 0.01",
            "DYDX 0.00001 0.1",
            "SOL 0.0001 0.01"
        ]
    );
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn alpaca() {
    assert_eq!(
        hear("alpaca", &[], "alpaca/ws_bars.jsonl"),
        ["bar SPY 19:15 388.985 389.13 388.975 389.12 49378"]
    );
    assert_eq!(hear("alpaca", &[], "alpaca/ws_other_events.jsonl"), NOTHING);
    let control = read("alpaca/ws_control.jsonl");
    let alone = |frame| Transcript::new("alpaca", &["AAPL"]).hear(frame).join("; ");
    let heard: Vec<String> = control.lines().map(alone).collect();
    assert!(heard[0].starts_with(r#"send {"action":"auth""#));
    let retry = "close Retry";
    let denied = "close Denied";
    let refused = "refused AAPL";
    let subscribed = "subscribed AAPL";
    assert_eq!(heard[1..9], ["ready", refused, retry, denied, "notice", retry, refused, retry]);
    assert_eq!(heard[9..], [retry, denied, denied, retry, subscribed, subscribed, ""]);

    let token = "QUFQTHxNfDIwMjItMDEtMDNUMDk6MDA6MDAuMDAwMDAwMDAwWg==";
    let first = page("alpaca", "AAPL", "alpaca/rest_bars_1min_page.json");
    assert_page(&first, 1, "09:00 178.26 178.26 178.21 178.21 1118 199267.55", Some(token));
    let quarters = page("alpaca", "AMZN", "alpaca/rest_bars_15min.json");
    assert_page(&quarters, 5, "16:00 3378.14 3380.815 3376.3001 3379.72 211689 715305970.07", None);
    let second_symbol = page("alpaca", "TSLA", "alpaca/rest_bars_two_symbols.json");
    assert_page(&second_symbol, 1, "05:00 839 860.56 832.01 858.97 19227323 16355079867.41", None);
    assert_eq!(page("alpaca", "AAPL", "alpaca/rest_bars_empty.json"), Page::last(vec![]));
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn massive() {
    assert_eq!(
        hear("massive", &[], "massive/ws_minute_bar.jsonl"),
        ["bar GTE 22:24 0.4488 0.4489 0.4486 0.4486 4110 1844.57"]
    );
    assert_eq!(hear("massive", &[], "massive/ws_second_bars_live.jsonl"), NOTHING);
    let status = read("massive/ws_status.jsonl");
    let alone = |frame| Transcript::new("massive", &["*"]).hear(frame).join("; ");
    let heard: Vec<String> = status.lines().map(alone).collect();
    assert!(heard[0].starts_with(r#"send {"action":"auth""#));
    let retry = "close Retry";
    let denied = "close Denied";
    assert_eq!(heard[1..], ["ready", "subscribed *", denied, retry, denied, denied, retry, denied]);

    let next =
        "/v2/aggs/ticker/AAPL/range/1/day/1578114000000/2020-01-10?cursor=bGltaXQ9MiZzb3J0PWFzYw";
    let first = page("massive", "AAPL", "massive/rest_aggs_next_url.json");
    assert_page(
        &first,
        2,
        "05:00 74.06 75.15 73.7975 75.0875 135647456 10120643127.41",
        Some(next),
    );
    let last = page("massive", "AAPL", "massive/rest_aggs_last_page.json");
    assert_page(&last, 2, "05:00 1.5032 1.5064 1.4489 1.4604 642646396 944047555.72", None);
    assert_eq!(page("massive", "AAPL", "massive/rest_aggs_results_null.json"), Page::last(vec![]));
}
