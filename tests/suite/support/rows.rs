//! Stored rows, and what they should be by a calculation that shares no code with the daemon's.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use vwapd::internal::daemon::open_store;
use vwapd::internal::net::Secret;
use vwapd::internal::store::StoredRow;
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span, Symbol};

const KEYS: [&str; 5] =
    ["vwap", "vwap_upper_1sd", "vwap_upper_2sd", "vwap_lower_1sd", "vwap_lower_2sd"];
const TOLERANCE: f64 = 1e-9;
/// A close this near to VWAP, relatively, differs from it by rounding alone.
const FLAT: f64 = 1e-14;
const YEAR_2200: Minute = Minute(120_968_640);

/// What a reader of `daily_indicators` relies on.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub symbol: String,
    pub indicator: String,
    pub date: String,
    pub time: Time,
    /// VWAP, then +1σ, +2σ, −1σ and −2σ.
    pub values: [f64; 5],
    pub position: String,
    pub bars_in_day: u64,
    pub band_method: String,
    pub complete: bool,
    /// Not compared, as it depends on how the newest bar came.
    pub source: String,
}

impl From<StoredRow> for Row {
    fn from(row: StoredRow) -> Self {
        let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
        Self {
            symbol: row.symbol.to_string(),
            indicator: row.indicator_type,
            date: text(&row.metadata["calculation_date"]),
            time: row.calculation_timestamp,
            values: KEYS.map(|key| row.value_data[key].as_f64().unwrap()),
            position: text(&row.value_data["position"]),
            bars_in_day: row.metadata["bars_in_day"].as_u64().unwrap(),
            band_method: text(&row.metadata["band_method"]),
            complete: row.metadata["complete"].as_bool().unwrap(),
            source: text(&row.metadata["source"]),
        }
    }
}

impl Row {
    fn key(&self) -> (&str, &str, &str) {
        (&self.symbol, &self.indicator, &self.date)
    }

    /// Numbers within 1e-9, relative, and the rest exactly.
    pub fn matches(&self, expected: &Self) -> bool {
        let is_near = |(a, b): (&f64, f64)| (a - b).abs() <= TOLERANCE * b.abs();
        let rest =
            Self { values: expected.values, source: expected.source.clone(), ..self.clone() };
        self.values.iter().zip(expected.values).all(is_near) && rest == *expected
    }
}

/// VWAP and its bands, in the order of [`Row::values`].
pub fn bands(vwap: f64, sigma: f64) -> [f64; 5] {
    [0.0, 1.0, 2.0, -1.0, -2.0].map(|multiple| vwap + multiple * sigma)
}

/// All rows of these symbols, by symbol, indicator and date.
pub async fn read(database_url: &str, symbols: &[impl AsRef<str>]) -> Result<Vec<Row>, String> {
    let symbols: Vec<Symbol> = symbols.iter().map(|symbol| symbol.as_ref().into()).collect();
    let store = open_store(&Secret::new(database_url)).map_err(|error| error.to_string())?;
    let stored = store.rows(&symbols, Span::new(Minute(0), YEAR_2200)).await;
    let stored = stored.map_err(|error| error.to_string())?;
    let mut rows: Vec<Row> = stored.into_iter().map(Row::from).collect();
    rows.sort_by(|a, b| a.key().cmp(&b.key()));
    Ok(rows)
}

/// Names a row that is missing, doubled, wrong or unexpected, if there is one.
pub fn compare(stored: &[Row], expected: &[Row]) -> Result<(), String> {
    let mut by_key: BTreeMap<_, Vec<&Row>> = BTreeMap::new();
    stored.iter().for_each(|row| by_key.entry(row.key()).or_default().push(row));
    for wanted in expected {
        let found = by_key.remove(&wanted.key()).unwrap_or_default();
        if !matches!(found[..], [row] if row.matches(wanted)) {
            return Err(format!("expected {wanted:?}\nbut found {found:?}"));
        }
    }
    by_key.values().next().map_or(Ok(()), |rows| Err(format!("unexpected {rows:?}")))
}

/// The settings that decide a value. Sessions are calendar days.
#[derive(Clone, Debug)]
pub struct Recipe {
    pub timezone: &'static str,
    pub bands: &'static str,
    pub rolling: usize,
}

impl Default for Recipe {
    fn default() -> Self {
        Self { timezone: "UTC", bands: "running", rolling: 5 }
    }
}

impl Recipe {
    pub fn day_start(&self, time: Time) -> Time {
        let instant = jiff::Timestamp::from_second(time.seconds()).unwrap();
        let start = instant.in_tz(self.timezone).unwrap().start_of_day().unwrap();
        Time::from_seconds(start.timestamp().as_second())
    }

    /// The last rows of each day, from that of `from` on. Earlier bars only warm the rolling window.
    pub fn rows(&self, symbol: &str, bars: &[Candle], from: Time) -> Vec<Row> {
        let zone = TimeZone::get(self.timezone).unwrap();
        let date = |time: Time| -> Date {
            zone.to_datetime(jiff::Timestamp::from_second(time.seconds()).unwrap()).date()
        };
        let mut rows = Vec::new();
        let mut seen = 0;
        for day in bars.chunk_by(|a, b| date(a.time) == date(b.time)) {
            seen += day.len();
            let newest = bars[seen - 1];
            if date(newest.time) < date(from) {
                continue;
            }
            let row = |indicator: String, band_method: &str, (vwap, sigma): (f64, f64)| Row {
                symbol: symbol.into(),
                indicator,
                date: date(newest.time).to_string(),
                time: newest.time,
                values: bands(vwap, sigma),
                position: position(newest.close, vwap).into(),
                bars_in_day: day.len() as u64,
                band_method: band_method.into(),
                complete: true,
                source: String::new(),
            };
            let session = if self.bands == "running" { running(day) } else { weighted(day) };
            rows.extend(session.map(|value| row("vwap".into(), self.bands, value)));
            if let Some(first) = seen.checked_sub(self.rolling) {
                let window = &bars[first..seen];
                let mean_close =
                    window.iter().map(|bar| bar.close).sum::<f64>() / window.len() as f64;
                let value = weighted(window).unwrap_or((mean_close, 0.0));
                rows.push(row(format!("rolling_vwap_{}", self.rolling), "weighted", value));
            }
        }
        rows
    }
}

fn price(bar: &Candle) -> f64 {
    (bar.high + bar.low + bar.close) / 3.0
}

/// VWAP, and σ around it.
pub fn weighted(bars: &[Candle]) -> Option<(f64, f64)> {
    let volume: f64 = bars.iter().map(|bar| bar.volume).sum();
    let vwap = bars.iter().map(|bar| bar.volume * price(bar)).sum::<f64>() / volume;
    let squares: f64 = bars.iter().map(|bar| bar.volume * (price(bar) - vwap).powi(2)).sum();
    (volume > 0.0).then(|| (vwap, (squares / volume).sqrt()))
}

/// VWAP, and σ around the VWAP as of each bar.
pub fn running(bars: &[Candle]) -> Option<(f64, f64)> {
    let mut volume = 0.0;
    let mut value = 0.0;
    let mut squares = 0.0;
    for bar in bars.iter().filter(|bar| bar.volume > 0.0) {
        volume += bar.volume;
        value += bar.volume * price(bar);
        squares += bar.volume * (price(bar) - value / volume).powi(2);
    }
    (volume > 0.0).then(|| (value / volume, (squares / volume).sqrt()))
}

pub fn position(close: f64, vwap: f64) -> &'static str {
    match (close - vwap) / vwap {
        distance if distance > FLAT => "above",
        distance if distance < -FLAT => "below",
        _ => "at",
    }
}
