//! The mock is like Binance: by its rules, and to a client that we did not write.

use std::process::Command;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Message;
use vwapd::internal::mock::{Market, MockBinance};

use super::*;
use crate::support::exchange::time;
use crate::support::process::{Process, http_get, until};

async fn exchange(dialect: MockBinance) -> Exchange {
    Exchange::start(dialect, Market::synthetic(1, [BTC]), time(MORNING)).await.unwrap()
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn python_ccxt_reads_its_candles_over_rest_and_websocket() {
    let read = async |market: &str, dialect: MockBinance| {
        let exchange = exchange(dialect).await;
        let since = exchange.minute() - 20;
        let now = exchange.minute();
        let mut python = Command::new(std::env::var_os("TEST_PYTHON").unwrap());
        python.env_clear().args(["-c", include_str!("ccxt_client.py"), market]);
        python.arg(exchange.address().to_string());
        python.args([since, now + 3].map(|minute| minute.start().millis().to_string()));
        let mut client = Process::spawn(&mut python);
        until("ccxt to subscribe", || {
            assert!(client.is_running());
            exchange.subscriptions().iter().any(|symbols| symbols.contains(BTC))
        })
        .await;
        exchange.advance(3).await;
        assert!(client.exit().await.success());

        let log = client.log();
        let lines: Vec<&str> = log.lines().filter(|line| line.starts_with("[[")).collect();
        assert_eq!(lines.len(), 2, "{log}");
        for (line, span) in lines.into_iter().zip([Span::new(since, now), Span::new(now, now + 3)])
        {
            let mut seen: Vec<[f64; 6]> = serde_json::from_str(line).unwrap();
            let open = seen.pop().unwrap();
            assert!(open[5] < bar(&exchange, BTC, span.end).volume);
            let ohlcv =
                |c: Candle| [c.time.millis() as f64, c.open, c.high, c.low, c.close, c.volume];
            assert_eq!(seen, exchange.market().candles(BTC, span).map(ohlcv).collect::<Vec<_>>());
        }
    };
    tokio::join!(read("spot", MockBinance::spot()), read("usdm", MockBinance::usdm()));
}

#[tokio::test]
async fn rest_follows_the_documented_bounds_and_limits() {
    let exchange = exchange(MockBinance::spot().with_weight_per_minute(12)).await;
    let get = async |query: &str| {
        http_get(&format!("{}/api/v3/klines?interval=1m&{query}", exchange.rest_url())).await
    };
    let now = exchange.minute();
    let at = |age: i64| (now - age).start().millis();
    for (query, ages) in [
        (format!("startTime={}&endTime={}", at(5), at(5)), 5..=5),
        (format!("startTime={}&limit=2", at(9) + 1), 7..=8),
        (format!("startTime={}&limit=5000", at(2000)), 1001..=2000),
        (format!("endTime={}&limit=3", at(4)), 4..=6),
        (String::new(), 0..=499),
    ] {
        let (_, body) = get(&format!("symbol={BTC}&{query}")).await;
        let rows: Vec<Value> = serde_json::from_str(&body).unwrap();
        assert!(rows.iter().map(|row| row[0].as_i64().unwrap()).eq(ages.rev().map(at)), "{query}");
    }
    assert!(get("symbol=btcusdt").await.1.contains("-1121"));
    assert_eq!(get("symbol=BTCUSDT").await.0, 429);
}

#[tokio::test]
async fn wrong_streams_are_acknowledged_and_silent_and_too_many_close_the_connection() {
    for (dialect, path, stream, is_streamed) in [
        (MockBinance::spot(), "/ws", "btcusdt@kline_1m", true),
        (MockBinance::spot(), "/ws", "BTCUSDT@kline_1m", false),
        (MockBinance::spot(), "/stream", "nothing@kline_1m", false),
        (MockBinance::usdm(), "/market/ws", "btcusdt@kline_1m", true),
        (MockBinance::usdm(), "/ws", "btcusdt@kline_1m", false),
    ] {
        let exchange = exchange(dialect).await;
        let url = format!("{}{path}", exchange.ws_url());
        let (mut socket, _) = tokio_tungstenite::connect_async(url).await.unwrap();
        let subscribe = |names: Value| json!({"method": "SUBSCRIBE", "params": names, "id": 7});
        socket.send(subscribe(json!([stream])).to_string().into()).await.unwrap();
        let ack = socket.next().await.unwrap().unwrap().into_text().unwrap();
        assert_eq!(serde_json::from_str::<Value>(&ack).unwrap(), json!({"result": null, "id": 7}));

        exchange.close_minute().await;
        // In two messages, since a longer one gets no answer.
        for half in [0..512, 512..1024] {
            let names: Value = half.map(|index| format!("{index}")).collect();
            socket.send(subscribe(names).to_string().into()).await.unwrap();
        }
        let mut finals = 0;
        let patience = std::time::Duration::from_secs(120);
        while let Some(Ok(message)) = tokio::time::timeout(patience, socket.next()).await.unwrap() {
            finals += usize::from(matches!(message, Message::Text(t) if t.contains(r#""x":true"#)));
        }
        assert_eq!(finals, usize::from(is_streamed), "{path} {stream}");
    }
}
