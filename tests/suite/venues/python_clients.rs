//! Clients that were written against the real venues read the mocks.

use std::process::Command;

use serde_json::json;
use vwapd::internal::mock::Market;
use vwapd_core::market::Span;

use super::cast;
use super::dialects::{KEY, SECRET};
use crate::support::exchange::time;
use crate::support::process::{Process, until};

#[test]
#[ignore = "needs TEST_PYTHON"]
fn ccxt_and_the_vendors_sdks_read_the_mocks() {
    let has_client = |venue: &&str| !venue.starts_with("binance") && *venue != "custom";
    cast::for_each(cast::all().filter(has_client), async |venue| {
        let symbols = &cast::symbols(venue)[..2];
        let now = time("2025-03-03T15:00:50Z");
        let exchange = cast::exchange(venue, Market::synthetic(2, symbols), now).await;
        let symbol = symbols[1];
        let present = exchange.minute();
        // The vendors' SDKs page by themselves. For a past date ccxt asks OKX's history, which lags.
        let length = if cast::is_for_stocks(venue) { 900 } else { 90 };
        let past = Span::new(present - length, present - 10);
        let job = json!({
            "venue": venue, "address": exchange.address().to_string(), "symbol": symbol,
            "start": past.start.start().millis(), "minutes": past.len(),
            "live": (present + 1).start().millis(), "key": KEY, "secret": SECRET,
        });
        let mut python = Command::new(std::env::var_os("TEST_PYTHON").unwrap());
        python.env_clear().args(["-c", include_str!("clients.py"), &job.to_string()]);
        let mut client = Process::spawn(&mut python);

        let mut expected = vec![("fetched ", past)];
        // Alpaca's SDK streams only MessagePack, which vwapd does not ask for.
        if venue != "alpaca" {
            until("the client to subscribe", || {
                !client.is_running()
                    || exchange.subscriptions().iter().any(|set| set.contains(symbol))
            })
            .await;
            exchange.advance(3).await;
            expected.push(("streamed ", Span::single(present + 1)));
        }
        assert!(client.exit().await.success());
        for (label, span) in expected {
            let read: Vec<[f64; 6]> =
                serde_json::from_str(&client.logs(label).await[label.len()..]).unwrap();
            let row = |bar: vwapd::Candle| {
                [bar.time.millis() as f64, bar.open, bar.high, bar.low, bar.close, bar.volume]
            };
            let truth: Vec<_> = exchange.market().candles(symbol, span).map(row).collect();
            assert_eq!(read, truth, "{label}");
        }
    });
}
