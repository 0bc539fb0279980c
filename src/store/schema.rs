//! What both databases' schemas have in common.

use rustc_hash::FxHashMap;
use vwapd_core::market::{Source, Symbol, Time};

use super::{StoreError, StoredRow};

/// The columns of `daily_indicators` that are written.
pub const ROW_COLUMNS: &str = "symbol, indicator_type, timeframe, calculation_timestamp, \
    expiration_date, value_data, metadata";

/// Tells our rows of `daily_indicators` from other programs', whose types may begin as ours do.
/// It reads the metadata as text, which in SQLite need not be JSON.
pub const IS_OUR_ROW: &str = r#"timeframe = '1min' AND (indicator_type = 'vwap'
    OR substr(indicator_type, 1, 5) = 'vwap_' OR substr(indicator_type, 1, 13) = 'rolling_vwap_')
    AND CAST(metadata AS text) LIKE '%"band_method":%' AND CAST(metadata AS text) LIKE '%"venue":%'
    AND CAST(metadata AS text) LIKE '%"complete":%'"#;

/// Symbol, type, the two times in epoch seconds and the two JSON texts.
pub type RowColumns = (String, String, i64, Option<i64>, Option<String>, Option<String>);

pub fn stored_row((symbol, kind, time, expiry, value, metadata): RowColumns) -> StoredRow {
    let json = |text: Option<String>| serde_json::from_str(&text?).ok();
    StoredRow {
        symbol: symbol.into(),
        indicator_type: kind,
        calculation_timestamp: Time::from_seconds(time),
        expiration_date: expiry.map(Time::from_seconds),
        value_data: json(value).unwrap_or_default(),
        metadata: json(metadata).unwrap_or_default(),
    }
}

/// By the first letter of its name. A bar that another program put there counts as from a file.
pub fn source_from_initial(name: &[u8]) -> Source {
    match name.first() {
        Some(b'w') => Source::Websocket,
        Some(b'r') => Source::Rest,
        Some(b'o') => Source::Outlier,
        _ => Source::File,
    }
}

/// Finds a symbol's place in a request.
pub struct SymbolIndex<'a>(FxHashMap<&'a [u8], usize>);

impl<'a> SymbolIndex<'a> {
    pub fn new(symbols: &'a [Symbol]) -> Self {
        Self(symbols.iter().enumerate().map(|(index, name)| (name.as_bytes(), index)).collect())
    }

    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<usize> {
        self.0.get(name.as_ref()).copied()
    }
}

/// A column of `daily_indicators` as the database describes it.
pub struct Column {
    pub name: String,
    /// `None` where the database does not enforce types.
    pub type_name: Option<String>,
    /// Not null, and without a default.
    pub is_required: bool,
}

/// Checks that rows can be written to a table that may be someone else's.
pub fn check_columns(columns: &[Column]) -> Result<(), StoreError> {
    if columns.is_empty() {
        return Err(StoreError::Setup("the table daily_indicators has been removed".into()));
    }
    let mut faults = vec![];
    for name in ROW_COLUMNS.split(", ") {
        let allowed: &[&str] = match name {
            "calculation_timestamp" | "expiration_date" => &["timestamptz", "timestamp"],
            "value_data" | "metadata" => &["jsonb"],
            _ => &["text", "varchar"],
        };
        match columns.iter().find(|column| column.name == name).map(|c| c.type_name.as_deref()) {
            None => faults.push(format!("it has no column {name} ({})", allowed[0])),
            Some(Some(found)) if !allowed.contains(&found) => {
                faults.push(format!("its column {name} is {found}, not {}", allowed[0]));
            }
            Some(_) => {}
        }
    }
    for Column { name, .. } in columns.iter().filter(|column| column.is_required) {
        if !ROW_COLUMNS.split(", ").any(|ours| ours == name) {
            faults.push(format!("its column {name} is NOT NULL and has no default"));
        }
    }
    if faults.is_empty() {
        return Ok(());
    }
    Err(StoreError::Setup(format!("cannot write to daily_indicators: {}", faults.join("; "))))
}

/// Names a feed's locks. FNV-1a, which no release may change, as old and new daemons meet in upgrades.
pub fn feed_hash(feed: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    feed.bytes().fold(0xcbf2_9ce4_8422_2325, step)
}

/// The condition that a stored row, stamped in the session that ends at `end`, gives way to that session's row.
/// One of ours does not if it is of other session times and had closed by `now`.
pub fn is_replaced(end: &str, now: &str) -> String {
    format!("(expiration_date = {end} OR (expiration_date <= {now} AND {IS_OUR_ROW}) IS NOT TRUE)")
}
