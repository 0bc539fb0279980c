//! Made-up rows and bars, and ways to read them back.

use vwapd::Candle;
use vwapd::internal::store::Store;
use vwapd_core::indicator::{IndicatorValue, Newest, Row, VwapSettings};
use vwapd_core::market::{Minute, Source, Span, Symbol};
use vwapd_engine::batch::{Batch, StoredBar};

/// 2025-01-06T00:00Z.
pub const MONDAY: Minute = Minute(28_935_360);
pub const DAY: i64 = 1440;
pub const ALL_TIME: Span = Span::new(Minute(0), Minute(100_000_000));

pub fn symbols(names: &[&str]) -> Vec<Symbol> {
    names.iter().map(|name| Symbol::from(*name)).collect()
}

/// A `vwap` row, stamped `offset` minutes after [`MONDAY`].
pub fn row(symbol: &str, offset: i64, vwap: f64) -> Row {
    row_of(0, symbol, offset, vwap)
}

/// `kind` 0 is `vwap`, and 1 is `rolling_vwap_5`.
pub fn row_of(kind: usize, symbol: &str, offset: i64, vwap: f64) -> Row {
    let settings = VwapSettings::default();
    let time = (MONDAY + offset).start();
    let session = settings.calendar.session_at(time);
    let value = IndicatorValue {
        vwap,
        sigma: vwap / 7.0,
        newest: Newest { time, close: vwap, source: Source::Websocket, bars_in_day: 1 },
        covers: session.period,
        outliers: 0,
        overrides: 0,
        is_estimated: false,
        is_mean_close: false,
    };
    Row::new(&symbol.into(), &settings.indicators("binance")[kind], session, value, true)
}

pub fn bar(symbol: &str, offset: i64, price: f64) -> StoredBar {
    let candle =
        Candle::new((MONDAY + offset).start(), price, price * 1.5, price / 3.0, price * 1.1, 2.0);
    StoredBar { symbol: symbol.into(), candle, source: Source::Websocket }
}

pub fn batch(
    rows: impl IntoIterator<Item = Row>,
    bars: impl IntoIterator<Item = StoredBar>,
) -> Batch {
    Batch { rows: rows.into_iter().collect(), bars: bars.into_iter().collect(), ..Batch::default() }
}

/// Writes a batch of which nothing may be refused.
pub async fn put(store: &dyn Store, batch: Batch) {
    assert_eq!(store.write(&batch, None).await.unwrap().refused, [""; 0]);
}

/// The offset and VWAP of each of a symbol's rows, oldest first.
pub async fn values(store: &dyn Store, symbol: &str) -> Vec<(i64, f64)> {
    let rows = store.rows(&symbols(&[symbol]), ALL_TIME).await.unwrap();
    let offset = |time| Minute::containing(time) - MONDAY;
    rows.iter()
        .map(|r| (offset(r.calculation_timestamp), r.value_data["vwap"].as_f64().unwrap()))
        .collect()
}

/// Sorted by time and symbol.
pub async fn bars(store: &dyn Store, symbols: &[Symbol], span: Span) -> Vec<StoredBar> {
    let mut bars = vec![];
    let mut sink = |index: usize, candle, source| {
        bars.push(StoredBar { symbol: symbols[index].clone(), candle, source });
    };
    store.scan_bars(symbols, span, &mut sink).await.unwrap();
    bars.sort_by_key(|bar| (bar.candle.time, bar.symbol.clone()));
    bars
}

/// The SQL examples of a Markdown page.
pub fn sql_blocks(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").filter_map(|block| block.strip_prefix("sql\n"))
}

/// Makes the PostgreSQL schema of 0.1.0, as that release did.
pub const RELEASED_SCHEMA: &str = concat!(
    "CREATE TABLE vwapd_migrations (version int8 PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());",
    include_str!("../../../migrations/postgres/0001_tables.sql"),
    include_str!("../../../migrations/postgres/0002_queries.sql"),
    "INSERT INTO vwapd_migrations VALUES (1), (2);",
);

/// Gives `A` and `B` a row for each of the `days` before [`MONDAY`].
pub fn past_rows(days: i64) -> String {
    format!(
        r#"INSERT INTO vwapd_symbols (symbol) VALUES ('A'), ('B');
        INSERT INTO daily_indicators
        SELECT symbol, 'vwap', '1min', day - interval '1 minute', day, jsonb_build_object('vwap', age),
            '{{"complete": true, "band_method": "running", "venue": "binance"}}'
        FROM generate_series(0, {days} - 1) age, unnest('{{A,B}}'::text[]) symbol,
            LATERAL (SELECT timestamptz '2025-01-06Z' - age * interval '24 hours') days (day);"#
    )
}
