//! Requests that are refused, and a client that is too slow.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::client::http_client;
use super::*;
use crate::history::{minute, succeed};

#[tokio::test]
async fn a_wrong_request_is_refused_with_its_cause() {
    let rig = Rig::binance(&[BTC], START).await;
    let daemon = rig.start_and_settle().await;
    let old = minute("01T00:00").0;
    let old_id = format!("abcdef.{old}.{old}.1000");
    for (query, id, status, cause) in [
        ("symbols=BTCUSDT,NOPE", "", 404, "is \\\"NOPE\\\""),
        ("symbols=X*", "", 404, "X*"),
        ("symbols=BTCUSDT,", "", 400, "empty entry"),
        ("symbol=BTCUSDT", "", 400, "unknown field"),
        ("since=yesterday", "", 400, "RFC 3339"),
        ("since=2025-03-02T00:19Z", "", 400, "only 72 hours, to 2025-03-02T00:20:00Z"),
        ("since=2025-03-02T00:20Z", "", 200, ""),
        ("since=2199-01-01T00:00Z", "", 200, ""),
        ("", "17", 400, "not an id"),
        ("", &old_id, 410, "only 72 hours"),
    ] {
        let url = format!("{}/api/v1/stream?{query}", daemon.url().await);
        let reply = http_client().get(url).header("Last-Event-ID", id).send().await.unwrap();
        assert_eq!(reply.status(), status, "{query} {id}");
        if status != 200 {
            let body = reply.text().await.unwrap();
            assert!(body.contains(cause), "{query} {id}: {body}");
        }
    }
    rig.advance_and_settle(1).await;
    assert!(!daemon.log().contains("ERROR"), "{}", daemon.log());
}

#[tokio::test]
async fn a_client_that_stops_reading_is_cut_off_and_delays_nobody() {
    let mut rig = Rig::binance(&[BTC], "2025-03-05T23:00:30Z").await;
    // Long records fill the queue with few bars.
    let windows = Vec::from_iter(2..18);
    rig.env.push(("VWAPD_VWAP__ROLLING", format!("{windows:?}")));
    rig.env.push(("VWAPD_VWAP__EXTRA_BANDS", "[0.5, 1.5, 2.5, 3, 3.5, 4]".into()));
    rig.env.push(("VWAPD_HTTP__TIMEOUT", "5m".into()));
    succeed(&rig, "backfill", "--from 2025-03-05").await;
    let daemon = rig.start();
    rig.subscribed().await;
    let url = daemon.url().await;
    let mut stalled = TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
    let request =
        format!("GET /api/v1/stream?{SINCE} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n");
    stalled.write_all(request.as_bytes()).await.unwrap();
    let bot = follow(&daemon, "").await;
    bot.minute_event(rig.exchange.minute() - 1).await;

    // Each correction of the session's first bar revises all its records.
    let mut bar = rig.exchange.market().candle(BTC, minute("05T00:00")).unwrap();
    for corrections in 1.. {
        bar.volume *= 1.5;
        bar.quote_volume = bar.quote_volume.map(|quote| quote * 1.5);
        rig.exchange.market().set(BTC, bar);
        let before = bot.events("revised").len();
        rig.exchange.push(BTC, bar).await;
        crate::support::process::until("a revision", || bot.events("revised").len() > before).await;
        if daemon.log().contains("it is too slow") {
            break;
        }
        assert!(corrections < 20, "the queue has no limit");
    }
    let mut text = String::new();
    stalled.read_to_string(&mut text).await.unwrap();
    assert!(text.contains("event: bar") && text.ends_with("\n\n\r\n0\r\n\r\n"));
    assert_eq!(bot.seen().connections, 1);
}
