//! This file reads the newest values of stored symbols, as the view `vwapd_latest` gives them.

use jiff::civil::Date;
use vwapd_core::indicator::SESSION_INDICATOR;
use vwapd_core::market::{Minute, Symbol};
use vwapd_core::vwap::Vwap;

use super::DatabaseError;
use super::sql::{Sql, Statement, minute, placeholders};

/// What the rows of a symbol's newest session say.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredLatest {
    pub symbol: Symbol,
    /// The newest bar that a row includes.
    pub minute: Minute,
    pub date: Option<Date>,
    /// The close of that bar, unless retention has dropped the bar.
    pub close: Option<f64>,
    /// The session's VWAP, unless the session has no volume.
    pub value: Option<Vwap>,
    /// Whether all of the session's rows are complete.
    pub is_complete: bool,
    /// Whether some daemon follows the symbol now.
    pub is_live: bool,
    /// The present minute by the clock of the symbol's venue, if a daemon follows the symbol.
    pub present: Option<Minute>,
}

/// One indicator's row: the symbol, the type, the stamp, the session's date, the close, the VWAP, the
/// upper 1σ band, the flags `complete` and `live`, and the follower's present minute.
type LatestColumns = (
    String,
    String,
    i64,
    Option<String>,
    Option<f64>,
    Option<f64>,
    Option<f64>,
    i64,
    i64,
    Option<i64>,
);

/// Carries out `Store::latest`.
pub async fn read(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
) -> Result<Vec<StoredLatest>, DatabaseError> {
    let dialect = sql.dialect();
    let [close, vwap, upper] = ["close", "vwap", "vwap_upper_1sd"]
        .map(|column| format!("CAST({column} AS double precision)"));
    let [complete, live] = ["complete", "live"]
        .map(|flag| format!("CAST(CASE WHEN {flag} THEN 1 ELSE 0 END AS bigint)"));
    let select = format!(
        "SELECT symbol, indicator_type, {}, CAST(session_date AS text), {close}, {vwap}, {upper}, \
             {complete}, {live}, (SELECT max(closed_minute) FROM vwapd_followed \
                 JOIN vwapd_followers ON id = follower WHERE vwapd_followed.symbol = latest.symbol) \
         FROM {} ORDER BY 1, 3 DESC",
        dialect.seconds("latest.time"),
        dialect.latest_of(&placeholders(1..=symbols.len())),
    );
    let names = symbols.iter().map(|symbol| &**symbol);
    let statement = names.fold(Statement::new(select), Statement::bind).once();
    let rows: Vec<LatestColumns> = sql.fetch(statement).await?;
    Ok(rows.chunk_by(|a, b| a.0 == b.0).map(of_symbol).collect())
}

/// `rows` are one symbol's, newest first, and must not be empty.
fn of_symbol(rows: &[LatestColumns]) -> StoredLatest {
    let (symbol, _, seconds, date, close, _, _, _, live, present) = &rows[0];
    let mut latest = StoredLatest {
        symbol: symbol.as_str().into(),
        minute: minute(*seconds),
        date: date.as_ref().and_then(|text| text.parse().ok()),
        close: *close,
        value: None,
        is_complete: true,
        is_live: *live == 1,
        present: present.filter(|_| *live == 1).map(Minute),
    };
    // On SQLite, the view also has the last row of an indicator that an earlier session had.
    for (_, kind, _, _, _, vwap, upper, complete, ..) in rows.iter().filter(|row| row.3 == *date) {
        latest.is_complete &= *complete == 1;
        if kind == SESSION_INDICATOR {
            latest.value = vwap.zip(*upper).map(|(vwap, upper)| Vwap { vwap, sigma: upper - vwap });
        }
    }
    latest
}
