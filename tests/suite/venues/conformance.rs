//! One story, told to every venue through the built binary.

use std::time::Duration;

use vwapd::Time;
use vwapd::internal::daemon::open_store;
use vwapd::internal::mock::{HttpReply, Market, RestFault};
use vwapd::internal::net::Secret;
use vwapd_core::market::{Minute, Span};

use super::cast;
use crate::support::data::{self, Expected};
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, until};
use crate::support::rows::{Row, bands};

/// How far [`conform`] moves the clock.
const MINUTES: i64 = 10;

/// A cold start that meets a rate limit and an unknown symbol, live bars, and a drop with a gap.
async fn conform(rig: &mut Rig) -> Vec<Row> {
    let [known, _, unknown] = cast::symbols(rig.venue);
    let limited = RestFault::Reply(cast::rate_limited(rig.venue));
    rig.exchange.faults().spoil_rest(&known[..3], 1, limited);
    rig.symbols.push(unknown.into());
    let daemon = rig.start();
    rig.symbols.pop();
    cast::with_heartbeats(&rig.exchange, follow(rig, &daemon)).await
}

async fn follow(rig: &Rig, daemon: &Process) -> Vec<Row> {
    let [known, _, unknown] = cast::symbols(rig.venue);
    rig.subscribed().await;
    for symbol in &rig.symbols {
        rig.newest_row(symbol, |row| row.complete != cast::has_provisional_bars(rig.venue)).await;
    }
    daemon.metric_reaches("vwapd_rate_limited_total", 1.0).await;
    if !cast::is_for_stocks(rig.venue) {
        let line = daemon.logs("unknown symbol").await;
        assert!(
            line.contains(unknown) && line.contains(&format!("did you mean {known}")),
            "{line}"
        );
    }

    let streamed = daemon.metric(r#"outcome="new""#).await;
    cast::play(rig, 3).await;
    // The minute of the subscription may have come over REST.
    daemon.metric_reaches(r#"outcome="new""#, streamed + 2.0 * rig.symbols.len() as f64).await;

    rig.exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
    rig.exchange.drop_connections();
    rig.exchange.advance(4).await;
    rig.exchange.faults().clear();
    rig.subscribed().await;
    cast::play(rig, 3).await;

    assert_eq!(daemon.metric("vwapd_bad_frames_total").await, 0.0);
    assert_bars_are_exact(rig).await;
    rig.settled().await
}

/// Whichever way they came, the day's stored bars are the venue's to the last bit.
async fn assert_bars_are_exact(rig: &Rig) {
    let store = open_store(&Secret::new(&rig.database_url)).unwrap();
    let day = Span::new(Minute(rig.first_minute.0 / 1440 * 1440), rig.exchange.minute());
    let numbers =
        |bar: vwapd::Candle| (bar.time, [bar.open, bar.high, bar.low, bar.close, bar.volume]);
    for symbol in &rig.symbols {
        let mut stored = Vec::new();
        let mut sink = |_, bar, _| stored.push(numbers(bar));
        store.scan_bars(&[symbol.as_str().into()], day, &mut sink).await.unwrap();
        stored.sort_by_key(|(time, _)| *time);
        assert_eq!(stored, Vec::from_iter(rig.exchange.market().candles(symbol, day).map(numbers)));
    }
}

#[test]
fn every_venue_conforms() {
    cast::for_each(cast::all(), async |venue| {
        conform(&mut cast::synthetic_rig(venue, time("2025-03-03T00:40:50Z")).await).await;
    });
}

#[track_caller]
fn assert_rows_are(rows: &[Row], expected: &Expected) {
    let session = bands(expected.vwap.unwrap(), expected.sigma_running.unwrap());
    let rolling = bands(expected.rolling_vwap.unwrap(), expected.rolling_sigma.unwrap());
    for (indicator, values) in [("vwap", session), ("rolling_vwap_5", rolling)] {
        let is_wanted = |row: &&Row| row.indicator == indicator && row.date == expected.session;
        let row = rows.iter().find(is_wanted).unwrap();
        assert_eq!(
            (row.time.seconds(), row.bars_in_day),
            (expected.time, expected.bars_in_day.into())
        );
        for (stored, right) in row.values.into_iter().zip(values) {
            data::assert_close(stored, right, format!("{indicator} of {}", row.date));
        }
    }
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn real_data_gives_the_same_rows_through_every_venue() {
    let candles = data::candles("btcusdt");
    let expected = data::expected("btcusdt");
    let end = Minute::containing(candles.last().unwrap().time) + 1;
    let now = (end - MINUTES).start() + Duration::from_secs(50);
    cast::for_each(cast::all(), async |venue| {
        let symbol = cast::symbols(venue)[0];
        let exchange = cast::exchange(venue, Market::given(symbol, candles.clone()), now).await;
        let mut rig = cast::rig(exchange, venue, &[symbol]);
        assert_rows_are(&conform(&mut rig).await, expected.last().unwrap());
    });
}

/// Eight trading days over the end of summer time. Each day's busy hours are streamed, and the
/// daemon is down for the rest, since at this speed it could not tell a quiet hour from a leap in time.
#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn real_data_carries_the_stock_venues_over_a_clock_change() {
    let candles = data::candles("spy_clock_change");
    let expected = data::expected("spy_clock_change");
    let days = Vec::from_iter(expected.chunk_by(|a, b| a.session == b.session));
    let late_in = |bar: &Expected| Time::from_seconds(bar.time + 50);
    cast::for_each(["alpaca", "massive"], async |venue| {
        let market = Market::given("SPY", candles.clone());
        let exchange = cast::exchange(venue, market, late_in(&expected[0])).await;
        let mut rig = cast::rig(exchange, venue, &["SPY"]);
        rig.recipe.timezone = "America/New_York";

        for day in &days {
            let runs = day.chunk_by(|a, b| b.time - a.time == 60);
            let busy = runs.max_by_key(|run| run.len()).unwrap();
            rig.exchange.skip_to(late_in(&busy[1]));
            let mut daemon = rig.start_and_settle().await;
            rig.exchange.advance_to(late_in(busy.last().unwrap())).await;
            rig.settled().await;
            assert!(daemon.metric(r#"outcome="new""#).await >= 300.0);
            assert!(daemon.terminate().await.success());
            until("the account to be free", || rig.exchange.subscriptions().is_empty()).await;
        }
        rig.exchange.skip_to(late_in(expected.last().unwrap()) + Duration::from_secs(3615));
        let _daemon = rig.start();
        let rows = rig.settled().await;
        assert_eq!(rows.len(), 2 * days.len());
        days.iter().for_each(|day| assert_rows_are(&rows, day.last().unwrap()));
    });
}
