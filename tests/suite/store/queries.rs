//! The view, the functions and the notification that readers use.

use jiff::tz::TimeZone;
use sqlx::postgres::PgListener;
use vwapd::internal::store::FollowerWriter;
use vwapd::{BandMethod, Candle, CumulativeVwap, Price};
use vwapd_core::indicator::{Calculator, Row, VwapSettings};
use vwapd_core::market::Source;
use vwapd_core::vwap::Calendar;
use vwapd_engine::batch::{Batch, StoredBar};

use super::fixtures::*;
use crate::support::data;
use crate::support::database::{Database, Kind, on_every_database, on_every_server, query};

on_every_database!(the_view_has_the_newest_session_of_each_symbol);
on_every_server!(
    the_series_equals_the_library_under_every_setting,
    each_write_of_rows_notifies_once,
    the_documented_examples_give_rows,
);

/// The bars, and the `vwap` rows that the engine makes of them.
fn calculated(symbol: &str, settings: &VwapSettings, candles: &[Candle]) -> Batch {
    let mut batch = Batch::default();
    let mut calculator = Calculator::new(settings.clone());
    let symbol = symbol.into();
    let indicator = &settings.indicators("binance")[0];
    for candle in candles {
        calculator.push(candle, Source::File);
        let session = settings.calendar.session_at(candle.time);
        let value = calculator.values().next().flatten();
        batch.rows.extend(value.map(|value| Row::new(&symbol, indicator, session, value, true)));
        batch.bars.push(StoredBar {
            symbol: symbol.clone(),
            candle: *candle,
            source: Source::File,
        });
    }
    batch
}

fn calendar(zone: &str, start: &str) -> Calendar {
    Calendar {
        zone: TimeZone::get(zone).unwrap(),
        start: start.parse().unwrap(),
        ..Calendar::default()
    }
}

/// VWAP and its four bands, position and bar count, for each bar.
async fn series(database: &Database, arguments: &str) -> Vec<Point> {
    let columns = "vwap, vwap_upper_1sd, vwap_upper_2sd, vwap_lower_1sd, vwap_lower_2sd, position, bars_in_day";
    let rows = database.query(&format!("SELECT {columns} FROM vwapd_series({arguments})")).await;
    let point = |cells: Vec<String>| {
        let numbers =
            (cells[0] != "NULL").then(|| std::array::from_fn(|i| cells[i].parse().unwrap()));
        (numbers, cells[5].clone(), cells[6].parse().unwrap())
    };
    rows.into_iter().map(point).collect()
}

fn bands(vwap: f64, sigma: f64) -> [f64; 5] {
    [0.0, 1.0, 2.0, -1.0, -2.0].map(|multiplier| vwap + multiplier * sigma)
}

async fn the_view_has_the_newest_session_of_each_symbol(database: Database) {
    let rows = [
        row("A", DAY - 1, 1.0),
        row("A", DAY + 5, 7.0),
        row_of(1, "A", DAY + 4, 14.0),
        row("B", 3, 21.0),
    ];
    put(&*database.store().await, batch(rows, [bar("A", DAY + 5, 5.0)])).await;
    let latest = "SELECT symbol, indicator_type, CAST(vwap_upper_2sd AS integer), close, position, session_date \
        FROM vwapd_latest WHERE complete AND bars_in_day = 1 ORDER BY 1, 2";
    let expected = [
        ["A", "rolling_vwap_5", "18", "NULL", "at", "2025-01-07"],
        ["A", "vwap", "9", "5.5", "at", "2025-01-07"],
        ["B", "vwap", "27", "NULL", "at", "2025-01-06"],
    ];
    assert_eq!(database.query(latest).await, expected);
}

/// Sessions around a clock change, of a market that starts without volume and is flat but for rounding.
async fn the_series_equals_the_library_under_every_setting(database: Database) {
    let store = &*database.store().await;
    let mut rng = fastrand::Rng::with_seed(3);
    for (name, start, date, method, price, noise) in [
        ("A", "00:00", "2025-03-09", BandMethod::Running, Price::Typical, 1e-2),
        ("B", "02:30", "2025-03-09", BandMethod::Weighted, Price::Traded, 1e-2),
        ("C", "01:30", "2025-11-03", BandMethod::Weighted, Price::Close, 1e-9),
        ("D", "17:00", "2025-11-02", BandMethod::Running, Price::Typical, 0.0),
    ] {
        let calendar = calendar("America/New_York", start);
        let session = calendar.session_on(date.parse().unwrap());
        let span = session.span();
        let candle = |minute: i64| {
            let [close, traded] = [(); 2].map(|()| 42_000.1 * (1.0 + noise * rng.f64()));
            let volume = if minute < 20 { 0.0 } else { f64::from(rng.u8(..4)) * 0.37 };
            let time = (span.start + minute).start();
            let mut candle =
                Candle::new(time, close, close.max(traded), close.min(traded), close, volume);
            candle.quote_volume = rng.bool().then_some(traded * volume);
            candle
        };
        let candles: Vec<_> = (-90..span.len() + 90).step_by(10).map(candle).collect();
        let settings = VwapSettings { calendar, bands: method, price, ..VwapSettings::default() };
        put(store, calculated(name, &settings, &candles)).await;

        let mut library = CumulativeVwap::new(method).with_price(price);
        let in_session = candles.iter().filter(|candle| session.period.contains(candle.time));
        let point = |(candle, count): (&Candle, u32)| {
            let value = library.update(candle);
            let position = value.map_or("NULL", |value| value.position(candle.close).name());
            (value.map(|value| bands(value.vwap, value.sigma)), position.to_owned(), count)
        };
        let expected: Vec<_> = in_session.zip(1..).map(point).collect();
        let stored = format!("'{name}', '{date}'");
        assert_same_series(&series(&database, &stored).await, &expected, &stored);
        database.query("DELETE FROM daily_indicators").await;
        let given = format!(
            "{stored}, 'America/New_York', '{start}', '{}', '{}'",
            method.name(),
            price.name()
        );
        assert_same_series(&series(&database, &given).await, &expected, &given);
    }
    assert_eq!(series(&database, "'unknown'").await, []);
    for (argument, cause) in [
        ("bands => 'wide'", "not running"),
        ("price => 'x'", "not typical"),
        ("session_start => '09:00'", "needs a zone"),
    ] {
        let error =
            query(&database.url, &format!("SELECT * FROM vwapd_series('A', {argument})")).await;
        assert!(error.unwrap_err().to_string().contains(cause));
    }
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL and VWAPD_TEST_DATA"]
async fn the_series_in_timescale_matches_real_data() {
    let database = Database::new(Kind::Timescale).await;
    let store = &*database.store().await;
    for (set, zone) in data::SETS {
        let settings =
            VwapSettings { calendar: calendar(zone, "00:00"), ..VwapSettings::default() };
        put(store, calculated(set, &settings, &data::candles(set))).await;
        for day in data::expected(set).chunk_by(|a, b| a.session == b.session) {
            let stored = format!("'{set}', '{}'", day[0].session);
            let given = format!("{stored}, zone => '{zone}', bands => 'weighted'");
            for (arguments, is_weighted) in [(stored, false), (given, true)] {
                let points = series(&database, &arguments).await;
                assert_eq!(points.len(), day.len(), "{arguments}");
                for ((numbers, position, count), bar) in points.into_iter().zip(day) {
                    let sigma = if is_weighted { bar.sigma_weighted } else { bar.sigma_running };
                    let expected = bar.vwap.zip(sigma).map(|(vwap, sigma)| bands(vwap, sigma));
                    assert_eq!(numbers.is_some(), expected.is_some());
                    for (actual, expected) in
                        numbers.iter().flatten().zip(expected.iter().flatten())
                    {
                        data::assert_close(
                            *actual,
                            *expected,
                            format_args!("{arguments} at {}", bar.time),
                        );
                    }
                    assert_eq!(
                        (&*position, count),
                        (bar.position.as_deref().unwrap_or("NULL"), bar.bars_in_day)
                    );
                }
            }
        }
    }
}

async fn each_write_of_rows_notifies_once(database: Database) {
    let store = &*database.store().await;
    let mut listener = PgListener::connect(&database.url).await.unwrap();
    listener.listen("vwapd_rows").await.unwrap();
    put(store, batch([row("A", 5, 1.0), row("B", 4, 1.0)], [])).await;
    put(store, batch([], [bar("A", 5, 1.0)])).await;
    put(store, batch([row("A", 6, 1.0)], [])).await;
    for expected in [
        r#"{"rows":2,"newest":"2025-01-06T00:05:00Z"}"#,
        r#"{"rows":1,"newest":"2025-01-06T00:06:00Z"}"#,
    ] {
        assert_eq!(listener.recv().await.unwrap().payload(), expected);
    }
}

async fn the_documented_examples_give_rows(database: Database) {
    let price = |minute| if minute == 99 { 200.0 } else { 100.0 };
    let candles: Vec<_> = (0..100).map(|minute| bar("", minute, price(minute)).candle).collect();
    put(&*database.store().await, calculated("BTCUSDT", &VwapSettings::default(), &candles)).await;
    let followed = [("BTCUSDT".into(), true)];
    FollowerWriter::new("feed")
        .report(&mut *database.store().await.sql(), &followed, None)
        .await
        .unwrap();
    let mut counts = vec![];
    for example in sql_blocks(include_str!("../../../docs/sql.md")) {
        counts.push(database.query(example).await.len());
    }
    assert_eq!(counts, [1, 1, 1, 100, 100, 1, 60, 1]);
}

type Point = (Option<[f64; 5]>, String, u32);

/// SQL divides sums where the library steps a mean, so the two differ by rounding.
fn assert_same_series(actual: &[Point], expected: &[Point], what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (actual, expected) in actual.iter().zip(expected) {
        let mut numbers = actual.0.iter().flatten().zip(expected.0.iter().flatten());
        let is_close = numbers.all(|(a, b)| (a - b).abs() <= 1e-13 * b.abs());
        let labels = |point: &Point| (point.0.is_some(), point.1.clone(), point.2);
        assert!(
            is_close && labels(actual) == labels(expected),
            "{what}: {actual:?} is not {expected:?}"
        );
    }
}
