//! Lookups around an instant, in each kind of source.

use vwapd::{
    Candle, CandleSource, Interval, MemorySource, SourceError, StoreSource, Time, VenueSource,
    async_trait,
};
use vwapd_core::market::{Minute, Span};

use crate::history::succeed;
use crate::support::exchange::{Rig, time};

fn bar(minute: i64, price: f64, volume: f64) -> Candle {
    Candle::new(Time::from_seconds(60 * minute), price, price + 1.0, price - 1.0, price, volume)
}

fn memory(bars: impl IntoIterator<Item = Candle>) -> MemorySource {
    let mut source = MemorySource::default();
    source.insert("X", bars).unwrap();
    source
}

/// Gives all that it has, newest first, whatever is asked.
struct Careless(Vec<Candle>);

#[async_trait]
impl CandleSource for Careless {
    async fn minute_candles(&self, _: &str, _: Time, _: Time) -> Result<Vec<Candle>, SourceError> {
        Ok(self.0.iter().rev().copied().collect())
    }
}

#[tokio::test]
async fn lookups_equal_a_search_through_all_bars_and_never_see_the_future() {
    let mut rng = fastrand::Rng::with_seed(3);
    // Three days and a gap of three, with holes throughout.
    let mut minutes: Vec<i64> =
        (0..4320).chain(8640..12_959).filter(|_| rng.u8(..4) == 0).collect();
    minutes.push(12_959);
    let bars: Vec<_> =
        minutes.iter().map(|&minute| bar(minute, 2.0 + f64::from(rng.u8(..)), 1.0)).collect();
    let sources: [Box<dyn CandleSource>; 2] =
        [Box::new(memory(bars.clone())), Box::new(Careless(bars.clone()))];

    for name in ["1m", "3m", "5m", "15m", "30m", "1h", "2h", "4h", "6h", "8h", "12h", "1d", "3d"] {
        let interval: Interval = name.parse().unwrap();
        let length = 60 * i64::from(interval.minutes());
        let whole = |part: &[Candle]| {
            let open_time = Time::from_seconds(part[0].time.seconds() / length * length);
            let high = part.iter().map(|bar| bar.high).fold(0.0, f64::max);
            let low = part.iter().map(|bar| bar.low).fold(f64::MAX, f64::min);
            Candle::new(
                open_time,
                part[0].open,
                high,
                low,
                part[part.len() - 1].close,
                part.len() as f64,
            )
        };
        let all: Vec<_> = bars
            .chunk_by(|a, b| a.time.seconds() / length == b.time.seconds() / length)
            .map(whole)
            .collect();
        for round in 0..12 {
            let second = rng.i64(0..13_000 * 60);
            let second = second / length * length + [0, -1, 1, second % length][round % 4];
            let at = Time::from_seconds(second);
            let count = rng.usize(0..30);
            let closed: Vec<_> =
                all.iter().filter(|bar| bar.time.seconds() + length <= second).copied().collect();
            let after: Vec<_> =
                all.iter().filter(|bar| bar.time >= at).take(count).copied().collect();
            for source in &sources {
                let before = source.candles_before("X", interval, at, count).await.unwrap();
                assert_eq!(before, closed[closed.len().saturating_sub(count)..], "{name} {at}");
                assert_eq!(
                    source.candles_after("X", interval, at, count).await.unwrap(),
                    after,
                    "{name} {at}"
                );
            }
        }
    }
}

#[tokio::test]
async fn the_average_price_weighs_by_volume_or_else_takes_the_mean_close() {
    let at = Time::from_seconds(300);
    for (volumes, average) in [([100.0, 200.0, 150.0, 50.0, 100.0], 42_017.5), ([0.0; 5], 42_020.0)]
    {
        let source = memory(
            (0..).zip(volumes).map(|(n, volume)| bar(n, 42_000.0 + 10.0 * n as f64, volume)),
        );
        assert_eq!(source.average_price_at("X", at, 5).await.unwrap(), Some(average));
        assert_eq!(
            source.average_price_at("X", Time::from_millis(299_999), 5).await.unwrap(),
            None
        );
        assert!(matches!(
            source.average_price_at("X", at, 0).await,
            Err(SourceError::ZeroPeriod(_))
        ));
        assert!(matches!(
            source.average_price_at("Y", at, 5).await,
            Err(SourceError::UnknownSymbol(_))
        ));
    }
}

#[tokio::test]
async fn memory_replaces_a_minute_refuses_bad_bars_and_takes_any_instant() {
    let mut source = memory([bar(1, 5.0, 1.0), bar(0, 5.0, 1.0)]);
    source.insert("X", [bar(0, 7.0, 1.0)]).unwrap();
    assert!(source.insert("X", [bar(2, 5.0, 1.0), bar(3, f64::NAN, 1.0)]).is_err());
    let first = Time::from_millis(i64::MIN);
    let last = Time::from_millis(i64::MAX);
    let all = source.candles_before("X", Interval::MINUTE, last, usize::MAX).await.unwrap();
    assert_eq!(all, [bar(0, 7.0, 1.0), bar(1, 5.0, 1.0)]);
    assert_eq!(source.candles_before("X", Interval::MINUTE, first, 1).await.unwrap(), []);
    assert_eq!(source.candles_after("X", Interval::MINUTE, last, 1).await.unwrap(), []);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_venue_and_the_store_answer_as_memory_does() {
    let rig = Rig::binance(&["BTCUSDT"], "2025-03-03T02:07:30Z").await;
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    let span = Span::new(Minute::containing(time("2025-03-03T00:00Z")), rig.exchange.minute());
    let mut known = MemorySource::default();
    known.insert("BTCUSDT", rig.exchange.market().candles("BTCUSDT", span)).unwrap();
    let venue = VenueSource::with_rest_url("Binance", &rig.rest_url).unwrap();
    let store = StoreSource::open(&rig.database_url).unwrap();

    // The venue's bar of 02:00 is still open.
    let quarter = "15m".parse().unwrap();
    let at = time("2025-03-03T01:20:10Z");
    let after = venue.candles_after("btcusdt", quarter, at, 9).await.unwrap();
    assert_eq!(
        after.iter().map(|bar| bar.time).collect::<Vec<_>>(),
        ["01:30", "01:45"].map(|t| time(&format!("2025-03-03T{t}Z")))
    );
    for source in [&venue as &dyn CandleSource, &store] {
        assert_eq!(source.candles_after("BTCUSDT", quarter, at, 2).await.unwrap(), after);
        let before = source.candles_before("BTCUSDT", quarter, at, 4).await.unwrap();
        assert_eq!(before, known.candles_before("BTCUSDT", quarter, at, 4).await.unwrap());
        let price = source.average_price_at("BTCUSDT", at, 5).await.unwrap().unwrap();
        assert_eq!(Some(price), known.average_price_at("BTCUSDT", at, 5).await.unwrap());
    }
    assert!(matches!(
        venue.average_price_at("NOPE", at, 5).await,
        Err(SourceError::UnknownSymbol(_))
    ));
    assert!(
        VenueSource::with_rest_url("binanse", &rig.rest_url)
            .unwrap_err()
            .to_string()
            .contains("binance")
    );
}
