//! The level `previous_vwap`, saved anchors, and `direction`.

use serde_json::Value;
use vwapd::Candle;
use vwapd_core::market::{Minute, Span};

use super::receiver::Receiver;
use super::{BTC, ETH, MIDNIGHT, crossings, rig, rig_on, table};
use crate::support::database::{Database, Kind};
use crate::support::exchange::Rig;
use crate::support::process::eventually;

/// An event's minute, direction and level.
type Brief = (String, String, f64);

fn vwap(bars: impl Iterator<Item = Candle>) -> f64 {
    let sums = |(turnover, volume), bar: Candle| {
        (turnover + bar.volume * (bar.high + bar.low + bar.close) / 3.0, volume + bar.volume)
    };
    let (turnover, volume) = bars.fold((0.0, 0.0), sums);
    turnover / volume
}

fn bars(rig: &Rig, symbols: &[&str], span: Span) -> Vec<Candle> {
    let market = rig.exchange.market();
    symbols.iter().flat_map(|symbol| market.candles(symbol, span)).collect()
}

/// From scratch: where the closes in `span` cross `level`. All symbols' bars have the same volume.
fn crossed(rig: &Rig, symbols: &[&str], span: Span, level: impl Fn(Minute) -> f64) -> Vec<Brief> {
    let close = |minute| {
        let bars = bars(rig, symbols, Span::single(minute));
        bars.iter().map(|bar| bar.close).sum::<f64>() / bars.len() as f64
    };
    let is_above = |minute| close(minute) > level(minute);
    let minutes =
        span.minutes().skip(1).filter(|minute| is_above(*minute) != is_above(*minute - 1));
    let brief = |minute: Minute| {
        (minute.to_string(), if is_above(minute) { "up" } else { "down" }.into(), level(minute))
    };
    minutes.map(brief).collect()
}

async fn receives_exactly(receiver: &Receiver, symbol: &str, expected: &[Brief]) {
    assert!(expected.len() > 3);
    eventually(async || {
        let mut events = receiver.accepted();
        events.retain(|event| event["symbol"] == symbol);
        events.sort_by_key(|event| event["time"].to_string());
        events.dedup();
        let is_same = |(event, (time, direction, level)): (&Value, &Brief)| {
            event["time"] == *time
                && event["direction"] == *direction
                && (event["value"].as_f64().unwrap() - level).abs() < 1e-9
        };
        let agrees = events.len() == expected.len() && events.iter().zip(expected).all(is_same);
        agrees.then_some(()).ok_or(format!("{symbol} has {events:?}, not {expected:?}"))
    })
    .await;
}

/// Gives both symbols flat bars in `span`, which lie among the prices of the day after.
fn trade_in(rig: &Rig, span: Span) {
    for (symbol, price) in [(BTC, 101.01), (ETH, 99.51)] {
        for minute in span.minutes() {
            let price = price + (minute.0 % 7) as f64 / 100.0;
            rig.exchange
                .market()
                .set(symbol, Candle::new(minute.start(), price, price, price, price, 2.0));
        }
    }
}

fn previous_table(receiver: &Receiver) -> String {
    format!(
        "\n[[webhooks]]\nurl = '{}'\nlevels = ['previous_vwap']\nmax_age = '2h'\n",
        receiver.url
    )
}

#[tokio::test]
async fn previous_vwap_is_watched_from_a_first_start_and_after_a_restart() {
    let mut rig = rig().await;
    let yesterday = Span::new(MIDNIGHT - 1440, MIDNIGHT);
    trade_in(&rig, yesterday);
    let receiver = Receiver::start().await;
    rig.extra_config = previous_table(&receiver)
        + "[[composites]]\nsymbol = 'BOTH'\nmembers = ['BTCUSDT', 'ETHUSDT']";
    let check = async |rig: &Rig| {
        for (name, symbols) in [(BTC, &[BTC][..]), ("BOTH", &[BTC, ETH])] {
            let level = vwap(bars(rig, symbols, yesterday).into_iter());
            let today = Span::new(MIDNIGHT, rig.exchange.minute());
            receives_exactly(&receiver, name, &crossed(rig, symbols, today, |_| level)).await;
        }
    };
    let mut daemon = rig.start_and_settle().await;
    check(&rig).await;
    rig.advance_and_settle(25).await;
    check(&rig).await;

    assert!(daemon.terminate().await.success());
    rig.exchange.advance(5).await;
    let daemon = rig.start_and_settle().await;
    rig.advance_and_settle(5).await;
    check(&rig).await;
    assert!(
        daemon.metric("vwapd_bars_loaded_total").await < 1440.0,
        "the checkpoints were not used"
    );
}

#[tokio::test]
async fn previous_vwap_skips_the_days_without_a_bar() {
    let mut rig = rig().await;
    let friday = Span::new(MIDNIGHT - 3 * 1440, MIDNIGHT - 2 * 1440);
    trade_in(&rig, friday);
    for symbol in [BTC, ETH] {
        rig.exchange.market().remove(symbol, Span::new(friday.end, MIDNIGHT));
    }
    let receiver = Receiver::start().await;
    rig.extra_config = previous_table(&receiver);
    rig.env.push(("VWAPD_VWAP__ROLLING", "[]".into()));
    let _daemon = rig.start();
    let level = vwap(bars(&rig, &[BTC], friday).into_iter());
    let today = Span::new(MIDNIGHT, rig.exchange.minute());
    receives_exactly(&receiver, BTC, &crossed(&rig, &[BTC], today, |_| level)).await;
}

#[tokio::test]
async fn a_saved_anchor_is_watched_once_it_is_saved() {
    let database = Database::new(Kind::Sqlite).await;
    let mut rig = rig_on(&database).await;
    let receiver = Receiver::start().await;
    rig.extra_config =
        format!("\n[[webhooks]]\nurl = '{}'\nindicator = 'vwap_low'\nmax_age = '2h'", receiver.url);
    let _daemon = rig.start_and_settle().await;
    let since = MIDNIGHT + 20;
    database.query(&format!("INSERT INTO vwapd_anchors VALUES ('{BTC}', 'low', '{since}')")).await;
    rig.exchange.advance(5).await;
    let level = |minute| vwap(bars(&rig, &[BTC], Span::new(since, minute + 1)).into_iter());
    let span = Span::new(since, rig.exchange.minute());
    receives_exactly(&receiver, BTC, &crossed(&rig, &[BTC], span, level)).await;
    assert!(
        receiver
            .accepted()
            .iter()
            .all(|it| it["symbol"] == BTC && it["indicator_type"] == "vwap_low")
    );
}

#[tokio::test]
async fn a_direction_keeps_only_its_own_crossings() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    rig.extra_config = table(&receiver, "max_age = '2h'\ndirection = 'down'");
    let _daemon = rig.start_and_settle().await;
    let down = crossings(&rig, BTC, MIDNIGHT)
        .into_iter()
        .filter(|((_, _, direction, _), _)| *direction == "down");
    let expected = Vec::from_iter(
        down.map(|((time, _, direction, _), level)| (time, direction.into(), level)),
    );
    receives_exactly(&receiver, BTC, &expected).await;
}
