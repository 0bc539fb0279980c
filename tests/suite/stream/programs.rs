//! Clients that the tests did not write for themselves: the example bot, and a browser's `EventSource`.

use std::net::TcpListener;
use std::process::Command;

use serde_json::Value as Json;

use super::*;
use crate::api::browser::{Browser, browser_turn};
use crate::history::{minute, span};
use crate::support::transcript::steps;

const GUIDE: &str = include_str!("../../../docs/bot.md");

/// A rig whose daemon comes back on the same port after a restart.
async fn rig_with_fixed_port(now: &str) -> (Rig, String) {
    let mut rig = Rig::binance(&[BTC, ETH], now).await;
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    rig.env.push(("VWAPD_HTTP__LISTEN", address.to_string()));
    (rig, format!("http://{address}"))
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn the_python_bot_prints_what_the_guide_shows_and_each_minute_once() {
    let (mut rig, url) = rig_with_fixed_port("2025-03-05T14:02:30Z").await;
    let token_file = rig.folder.path().join("token");
    std::fs::write(&token_file, "0123456789abcdef0123\n").unwrap();
    rig.env.push(("VWAPD_HTTP__TOKEN_FILE", token_file.display().to_string()));
    let mut daemon = rig.start_and_settle().await;

    let (line, shown) = steps(GUIDE).find(|(line, _)| line.contains("bot.py")).unwrap();
    let words = line
        .replace("http://127.0.0.1:9714", &format!("http://127.0.0.1:1 {url}"))
        .replace('\'', "");
    let mut python = Command::new(std::env::var_os("TEST_PYTHON").unwrap());
    python
        .args(["-S", "-X", "utf8"])
        .args(words.split(' ').skip(1))
        .arg("--token-file")
        .arg(token_file);
    let bot = Process::spawn(python.current_dir(env!("CARGO_MANIFEST_DIR")).env_clear());
    let printed = || {
        let log = bot.log();
        Vec::from_iter(log.lines().filter(|line| !line.starts_with("http://")).map(str::to_owned))
    };
    bot.logs("14:01:00Z is over").await;
    correct(&rig, minute("05T14:01")).await;
    bot.logs("is revised").await;
    rig.exchange.advance(1).await;
    bot.logs("14:02:00Z is over").await;
    eventually(async || {
        let text = printed().join("\n");
        (text == shown.trim_end()).then_some(()).ok_or(text)
    })
    .await;

    daemon.kill();
    rig.exchange.advance(2).await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.advance(1).await;
    bot.logs("14:05:00Z is over").await;
    let lines = printed();
    let over = Vec::from_iter(lines.iter().filter_map(|line| Some(line.split_once(" is over")?.0)));
    assert_eq!(
        over,
        Vec::from_iter(span("05T14:00", "05T14:06").minutes().map(|it| it.to_string()))
    );
    assert_eq!(
        lines.iter().filter(|line| line.ends_with("14:01:00Z of BTCUSDT is revised")).count(),
        1
    );
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn an_event_source_in_chromium_resumes_by_itself_after_a_kill() {
    let _turn = browser_turn().await;
    let (rig, url) = rig_with_fixed_port(START).await;
    let mut daemon = rig.start_and_settle().await;
    let mut browser = Browser::open(&format!("{url}/healthz")).await;
    browser.until("location.pathname === '/healthz' && document.readyState === 'complete'").await;
    let script = "(() => {
        window.kept = {};
        window.opened = 0;
        const source = new EventSource('/api/v1/stream?since=2025-03-05T00:00Z');
        const keep = event => {
            const record = JSON.parse(event.data);
            kept[record.symbol + record.time] = event.data;
        };
        source.addEventListener('bar', keep);
        source.addEventListener('revised', keep);
        source.addEventListener('minute', event => { window.over = JSON.parse(event.data).time; });
        source.addEventListener('open', () => { opened += 1; });
    })()";
    browser.value(script).await;
    browser.until("window.over === '2025-03-05T00:19:00Z'").await;

    daemon.kill();
    rig.exchange.advance(3).await;
    let _daemon = rig.start_and_settle().await;
    correct(&rig, minute("05T00:05")).await;
    rig.settled().await;
    let expected = exported(&rig).await;
    eventually(async || {
        let lines = browser.value("Object.values(kept)").await;
        let parse = |line: &Json| line.as_str().unwrap().parse::<Json>().unwrap();
        let kept = Records::from_iter(
            lines.as_array().unwrap().iter().map(parse).map(|it| (key_of(&it), it)),
        );
        let today = expected.iter().filter(|((_, at), _)| *at >= minute("05T00:00"));
        kept.iter().eq(today).then_some(()).ok_or(format!("the browser has {} records", kept.len()))
    })
    .await;
    assert_eq!(browser.value("opened").await, 2);
}
