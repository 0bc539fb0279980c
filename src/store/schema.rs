//! This file holds what the schemas of both databases have in common.

use rustc_hash::FxHashMap;
use vwapd_core::market::{Source, Symbol, Time};

use super::{StoreError, StoredRow};

/// The columns of `daily_indicators` that vwapd writes.
pub const ROW_COLUMNS: &str = "symbol, indicator_type, timeframe, calculation_timestamp, \
    expiration_date, value_data, metadata";

/// The SQL condition that a row of `daily_indicators` was written by vwapd. Other programs may use
/// indicator types with the same prefixes, so the condition also looks for vwapd's metadata keys.
/// It searches the metadata as text, because in SQLite that column need not hold valid JSON.
pub const IS_OUR_ROW: &str = r#"timeframe = '1min' AND (indicator_type = 'vwap'
    OR substr(indicator_type, 1, 5) = 'vwap_' OR substr(indicator_type, 1, 13) = 'rolling_vwap_')
    AND CAST(metadata AS text) LIKE '%"band_method":%' AND CAST(metadata AS text) LIKE '%"venue":%'
    AND CAST(metadata AS text) LIKE '%"complete":%'"#;

/// A row of `daily_indicators` as it is selected: the symbol, the type, the stamp and the
/// expiration date in epoch seconds, and the texts of `value_data` and `metadata`.
pub type RowColumns = (String, String, i64, Option<i64>, Option<String>, Option<String>);

/// Converts selected columns to a row. JSON that is absent or invalid becomes null.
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

/// Returns a bar's source from the first letter of the source's stored name. An unknown letter, as
/// in a bar that another program stored, counts as [`Source::File`].
pub fn source_from_initial(name: &[u8]) -> Source {
    match name.first() {
        Some(b'w') => Source::Websocket,
        Some(b'r') => Source::Rest,
        Some(b'o') => Source::Outlier,
        Some(b'm') => Source::Override,
        _ => Source::File,
    }
}

/// Finds a symbol's index in the list of symbols that a caller has requested.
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
    /// The column's type, or `None` if the database does not enforce types.
    pub type_name: Option<String>,
    /// Whether an insert must supply a value, because the column is `NOT NULL` and has no default.
    pub is_required: bool,
}

/// Checks that vwapd's rows fit the columns of `daily_indicators`, which another program may have
/// created. An empty list means that the table does not exist.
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

/// Hashes a lease's key to the number that identifies its locks. The hash is FNV-1a. No release may
/// change it, because old and new daemons must use the same locks during an upgrade.
pub fn feed_hash(feed: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    feed.bytes().fold(0xcbf2_9ce4_8422_2325, step)
}

/// Returns the SQL condition that a stored row is to be replaced by the new row of a session. The
/// stored row is stamped in that session, which ends at `end`.
///
/// Every such row is replaced, except a row that vwapd wrote under other session times and whose
/// own session had closed by `now`.
pub fn is_replaced(end: &str, now: &str) -> String {
    format!("(expiration_date = {end} OR (expiration_date <= {now} AND {IS_OUR_ROW}) IS NOT TRUE)")
}
